# The released library. `library.py` says how parameters are written, and what `at` means.
# A record's label is for the reader: its class may be renamed or moved.
names: [Activity, Admin, AmbiguousName, Authorship, Connection, Decision, Denial, Denials, Directory, Entity, FileError,
  Follower, GuardError, Inspector, LastLogin, LxauthError, Meter, OpenFga, Plan, Preview, Refused, Review, ServerError,
  StoreError, Suggestions, UnknownName, Unsupported, Unused, UsageError, Verdict, Written, __version__, connect, export_store,
  find_connection, load_policy, open_demo, open_snapshot, store_status, sync_store]
errors: {AmbiguousName: UsageError, FileError: LxauthError, GuardError: LxauthError, LxauthError: Exception, Refused: ServerError,
  ServerError: LxauthError, StoreError: LxauthError, UnknownName: UsageError, Unsupported: ServerError, UsageError: LxauthError}
calls:
  Admin: [session]
  Admin.commit: [preview, force=False]
  Admin.grant: [group, about, with_views=True]
  Admin.revoke: [group, about]
  Admin.create_group: [name, description='']
  Admin.rename_group: [name, new_name]
  Admin.delete_group: [name]
  Admin.create_idp_group: [name]
  Admin.rename_idp_group: [name, new_name]
  Admin.delete_idp_group: [name]
  Admin.set_mapping: [idp_group, group, mapped=True]
  Admin.create_identity: [name, groups=(), certificate=None]
  Admin.delete_identity: [name]
  Admin.set_membership: [identity, group, member=True]
  Admin.issue_token: [identity, expiry='']
  Admin.revoke_token: [identity]
  Admin.end_session: [id]
  Admin.migrate_certificate: [name, group=None]
  Admin.edit: [type, name, text, label='the YAML', shown=None]
  AmbiguousName: [message, hint='', details=()]
  Decision: [verdict, subject, entity, entitlement, notes=(), through='']
  Entity: [type, ref, name, key, parent=None, project='', location='']
  FileError: [message, hint='', details=()]
  GuardError: [message, hint='', details=()]
  Inspector: [session, named_project=None]
  Inspector.close: []
  Inspector.refresh: []
  Inspector.check: [question]
  Inspector.check_many: [questions, notes=True]
  Inspector.checker: [subject, type, entitlement, idp_groups=None]
  Inspector.entities: [type]
  Inspector.why: [question, fixes=True]
  Inspector.who: [about, skip_admins=False]
  Inspector.reach: [subject, about=()]
  Inspector.tree: [about, skip_admins=False]
  Inspector.used_by: [about, subject=None, all=False]
  Inspector.entitlements: [type=None]
  Inspector.audit: [ignore=(), expiring_days=30]
  Inspector.diff: [earlier]
  Inspector.snapshot_text: []
  Inspector.save_snapshot: [path, '*force=False']
  LxauthError: [message, hint='', details=()]
  OpenFga: [connection=None, '*sync=False', '*allow_stale=False', '*timeout=None', '*warn=...', '*log=None', '*on_sync=None',
    '*meter=None']
  OpenFga.close: []
  OpenFga.open: [state, model]
  Refused: [status, message, hint='']
  ServerError: [message, hint='', details=()]
  StoreError: [message, hint='', details=()]
  UnknownName: [message, hint='', details=()]
  Unsupported: [message, hint='', details=()]
  UsageError: [message, hint='', details=()]
  connect: [remote=None, '*project=None', '*model=None', '*engine=None', '*timeout=None', '*environ=...', '*transport=None',
    '*warn=None', '*log=None', '*meter=None']
  export_store: [inspector, path=None, '*force=False']
  find_connection: [config=None, environ=..., '**given']
  open_demo: ['*project=None', '*model=None', '*engine=None', '*warn=None', '*meter=None', '*earlier=False']
  open_snapshot: [path, '*project=None', '*model=None', '*engine=None', '*warn=None', '*meter=None']
  store_status: [inspector, connection=None, '*timeout=None', '*log=None']
  sync_store: [inspector, connection=None, '*dry_run=False', '*force=False', '*progress=None', '*timeout=None', '*log=None']
  Activity.record: [path, until=..., tell=None]
  Activity.unused: [path=None, subject=None, days=90]
  Activity.last_logins: [subject=None]
  Activity.authors: [difference, earlier, path=None]
  Admin.enforce: [planned, force=False]
  Admin.require_live: [hint='']
  Admin.plan: [policy, prune=False, skip_missing=False]
  Admin.apply: [plan, force=False, report=...]
  Admin.migrate_certificates: [names, group=None, into=None]
  Admin.recover_migrations: [restore=False]
  Admin.unfinished_migrations: []
  Admin.token_in: [written]
  Directory.gaps: ['*:types']
  Directory.groups: []
  Directory.group: [name]
  Directory.idp_groups: []
  Directory.idp_group: [name]
  Directory.identities: [effective=False]
  Directory.identity: [name, effective=False]
  Directory.caller: []
  Directory.certificates: []
  Directory.certificate: [name]
  Directory.permissions: [type=None, project=None, group=None]
  Directory.assumptions: [about]
  Directory.oidc_sessions: [email='']
  Directory.find_oidc_session: [id]
  Directory.oidc_session: [id]
  Follower.stop: []
  Inspector.line_words: [line]
  Inspector.denials: [subject=None, log=None, activity=None, days=None]
  Inspector.follow_denials: [subject=None, tell=None]
  Inspector.compare: [other]
  Inspector.review: [project=None, '*since=None', '*activity=None']
  Inspector.export: []
  Inspector.verify: []
  load_policy: [path]
records:
  Decision:
    at: check
    tuple: true
    fields: [verdict, subject, entity, entitlement, notes, through]
  UnknownName:
    at: check_many
    properties: [message, hint, details]
  Entity:
    at: entities
    tuple: true
    fields: [type, ref, name, key, parent, project, location]
    properties: [address, id, lineage, pool, short_name, url, volume_type]
  Explanation:
    at: why
    tuple: true
    fields: [decision, findings, is_task, idp_source, command, near_misses, fixes, advice]
    properties: [routes, unmet]
  Holders:
    at: who
    tuple: true
    fields: [entity, entitlements, rows, notes, gaps]
  Reach:
    at: reach
    tuple: true
    fields: [subject, batches, notes, gaps]
    properties: [entities]
  Tree:
    at: tree
    tuple: true
    fields: [root, notes, gaps]
  UsedBy:
    at: used_by
    tuple: true
    fields: [subject, usages, notes, gaps, uncounted]
  Offer:
    at: entitlements
    tuple: true
    fields: [type, name, kind, description, implies, given_by, needs]
  Report:
    at: audit
    tuple: true
    fields: [findings, not_checked, notes]
  Difference:
    at: diff
    tuple: true
    fields: [changes, impact, notes, gaps]
    properties: [restoring]
  Connection:
    at: find_connection
    fields: [api_url, store_id, model_id, api_token, client_id, client_secret, api_token_issuer, api_audience, api_scopes,
      custom_headers, ca_cert]
    properties: [headers, issuer_url, uses_issuer]
  StoreSync:
    at: sync_store
    tuple: true
    fields: [api_url, store_id, model_id, creates_store, writes_model, deletes, writes]
  StoreStatus:
    at: store_status
    tuple: true
    fields: [api_url, store_id, model_id, status, reason, ids, read_at]
    properties: [is_current]
  Preview:
    at: grant
    tuple: true
    fields: [changes, impact, notes, objections, before, after, deferred]
    methods:
      blocking: [force=False]
  Written:
    at: commit
    tuple: true
    fields: [changes, reply]
  Address:
    at: entities.address
    tuple: true
    fields: [type, key, project, location]
    properties: [path, request_url, url]
  Finding:
    at: why.findings
    tuple: true
    fields: [requirement, verdict, routes, possible_routes]
  Fix:
    at: why.fixes
    tuple: true
    fields: [commands, gains, gainers, changes, remarks]
  Route:
    at: why.routes
    tuple: true
    fields: [through, stored, steps]
  Requirement:
    at: why.unmet
    tuple: true
    fields: [target, entitlement, symptom, unconfirmed]
  Holder:
    at: who.rows
    tuple: true
    fields: [subject, verdict, routes, remark, entitlements, uncertain]
  Batch:
    at: reach.batches
    tuple: true
    fields: [entities, entitlements, whole, through]
    properties: [size]
  Branch:
    at: tree.root
    fields: [kind, label, remark, entity, entitlements, faint, branches]
    methods:
      add: [child]
      walk: []
  Usage:
    at: used_by.usages
    tuple: true
    fields: [entity, visible, used_by]
    properties: [hidden]
  audit.findings:
    at: audit.findings
    tuple: true
    fields: [rule, severity, message, subjects, fix, summary, why]
  AddGrant:
    at: diff.changes
    action: grant
    fields: [group, entity, entitlement]
    properties: [action]
  RemoveGrant:
    at: diff.changes
    action: revoke
    fields: [group, entity, entitlement]
    properties: [action]
  Impact:
    at: diff.impact
    tuple: true
    fields: [gains, losses]
  Tuple:
    at: sync_store.writes
    tuple: true
    fields: [user, relation, object]
  CreateGroup:
    at: create_group.changes
    action: create-group
    fields: [group, description]
    properties: [action]
  RenameGroup:
    at: rename_group.changes
    action: rename-group
    fields: [group, new_name]
    properties: [action]
  DeleteGroup:
    at: delete_group.changes
    action: delete-group
    fields: [group]
    properties: [action]
  CreateIdpGroup:
    at: create_idp_group.changes
    action: create-idp-group
    fields: [idp_group]
    properties: [action]
  RenameIdpGroup:
    at: rename_idp_group.changes
    action: rename-idp-group
    fields: [idp_group, new_name]
    properties: [action]
  DeleteIdpGroup:
    at: delete_idp_group.changes
    action: delete-idp-group
    fields: [idp_group]
    properties: [action]
  AddMapping:
    at: set_mapping.changes
    action: add-mapping
    fields: [group, idp_group]
    properties: [action]
  RemoveMapping:
    at: set_mapping.changes
    action: remove-mapping
    fields: [group, idp_group]
    properties: [action]
  CreateIdentity:
    at: create_identity.changes
    action: create-identity
    fields: [kind, name, groups, certificate, fingerprint]
    properties: [action]
  DeleteIdentity:
    at: delete_identity.changes
    action: delete-identity
    fields: [identity]
    properties: [action]
  AddMember:
    at: set_membership.changes
    action: add-member
    fields: [group, identity]
    properties: [action]
  RemoveMember:
    at: set_membership.changes
    action: remove-member
    fields: [group, identity]
    properties: [action]
  IssueToken:
    at: issue_token.changes
    action: issue-token
    fields: [identity, expiry]
    properties: [action]
  RevokeToken:
    at: revoke_token.changes
    action: revoke-token
    fields: [identity]
    properties: [action]
  EndSession:
    at: end_session.changes
    action: end-session
    fields: [session, email]
    properties: [action]
  DescribeGroup:
    at: edit.changes
    action: describe-group
    fields: [group, description]
    properties: [action]
  ReplaceCertificate:
    at: edit.changes
    action: replace-certificate
    fields: [identity, certificate, fingerprint]
    properties: [action]
  AllowProject:
    at: why.fixes.changes
    action: allow-project
    fields: [identity, project]
    properties: [action]
  Step:
    at: why.routes.steps
    tuple: true
    fields: [relation, entity]
  Target:
    at: why.unmet.target
    tuple: true
    fields: [entity, through, unseen, otherwise, follows_parent, unnamed]
    properties: [project]
  Use:
    at: used_by.usages.used_by
    tuple: true
    fields: [entity, visible]
  Shift:
    at: diff.impact.gains
    tuple: true
    fields: [subject, is_gain, batch]
  IdentityKind:
    at: create_identity.changes.kind
    tuple: true
    fields: [code, text, method, power, legacy, pending]
