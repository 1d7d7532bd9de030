# Released commands on the site of `conftest.py`: the exit code, the keys of `-f json`, and the header of `-f csv,header`.
- words: check tls/ci instance app can_exec project=web
  exit: 0
  json: .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .notes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT
- words: check tls/stray instance app can_exec project=web
  exit: 1
  json: .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .notes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT
- words: check oidc/ben@example.com instance app can_exec project=web --snapshot lts.json
  exit: 3
  json: .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .notes[]=text .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT
- words: check tls/nobody instance app can_exec project=web
  exit: 2
- words: check tls/starter instance app start
  exit: 1
  json: .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .notes[]=text .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT
- words: check --batch questions.txt
  exit: 1
  json: '[].entitlement=text [].entity.id=text [].entity.name=text [].entity.project=text [].entity.type=text [].entity.url=text
    [].notes=list [].question=text [].subject=text [].verdict=text'
  csv: VERDICT,QUESTION
- words: check --batch faulty.txt
  exit: 2
  json: '[].entitlement=text [].entity.id=text [].entity.name=text [].entity.project [].entity.type=text [].entity.url=text
    [].notes[]=text [].question=text [].subject=text [].verdict=text'
  csv: VERDICT,QUESTION
- words: check --expect expected.txt
  exit: 1
  json: '[].entitlement=text [].entity.id=text [].entity.name=text [].entity.project=text [].entity.type=text [].entity.url=text
    [].expected=text [].line=number [].notes=list [].question=text [].reason=text [].subject=text [].verdict=text'
  csv: LINE,EXPECTED,VERDICT,QUESTION,REASON
- words: why oidc/ben@example.com instance app can_exec project=web
  exit: 0
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .fixes=list .near_misses=list .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text
    .needs[].entity.type=text .needs[].entity.url=text .needs[].error .needs[].possible_routes=list .needs[].routes[].entitlement=text
    .needs[].routes[].entity.id=text .needs[].routes[].entity.name=text .needs[].routes[].entity.project=text .needs[].routes[].entity.type=text
    .needs[].routes[].entity.url=text .needs[].routes[].implies[]=text .needs[].routes[].text=text .needs[].routes[].tuple.object=text
    .needs[].routes[].tuple.relation=text .needs[].routes[].tuple.user=text .needs[].routes[].via[]=text .needs[].verdict=text
    .notes[]=text .routes[].entitlement=text .routes[].entity.id=text .routes[].entity.name=text .routes[].entity.project=text
    .routes[].entity.type=text .routes[].entity.url=text .routes[].implies[]=text .routes[].text=text .routes[].tuple.object=text
    .routes[].tuple.relation=text .routes[].tuple.user=text .routes[].via[]=text .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: why tls/starter instance db can_update_state
  exit: 1
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .fixes[].commands[]=text .fixes[].gains=number .fixes[].notes=list .fixes[].subjects=number .near_misses[]=text
    .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text .needs[].entity.type=text
    .needs[].entity.url=text .needs[].error .needs[].possible_routes=list .needs[].routes=list .needs[].verdict=text
    .notes=list .routes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: why oidc/ben@example.com instance app can_exec project=web --snapshot lts.json
  exit: 3
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .fixes=list .near_misses=list .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text
    .needs[].entity.type=text .needs[].entity.url=text .needs[].error .needs[].possible_routes[].entitlement=text
    .needs[].possible_routes[].entity.id=text .needs[].possible_routes[].entity.name=text .needs[].possible_routes[].entity.project=text
    .needs[].possible_routes[].entity.type=text .needs[].possible_routes[].entity.url=text .needs[].possible_routes[].implies[]=text
    .needs[].possible_routes[].text=text .needs[].possible_routes[].tuple.object=text .needs[].possible_routes[].tuple.relation=text
    .needs[].possible_routes[].tuple.user=text .needs[].possible_routes[].via[]=text .needs[].routes=list .needs[].verdict=text
    .notes[]=text .routes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: why tls/old-web instance app can_exec
  exit: 1
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .fixes[].commands[]=text .fixes[].gains=number .fixes[].notes=list .fixes[].subjects=number .near_misses[]=text
    .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text .needs[].entity.type=text
    .needs[].entity.url=text .needs[].error .needs[].possible_routes=list .needs[].routes=list .needs[].verdict=text
    .notes=list .routes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: why tls/starter instance app start
  exit: 1
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text
    .fixes[].commands[]=text .fixes[].gains=number .fixes[].notes=list .fixes[].subjects=number .near_misses[]=text
    .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text .needs[].entity.type=text
    .needs[].entity.url=text .needs[].error=text .needs[].possible_routes=list .needs[].routes[].entitlement=text
    .needs[].routes[].entity.id=text .needs[].routes[].entity.name=text .needs[].routes[].entity.project=text .needs[].routes[].entity.type=text
    .needs[].routes[].entity.url=text .needs[].routes[].implies=list .needs[].routes[].text=text .needs[].routes[].tuple.object=text
    .needs[].routes[].tuple.relation=text .needs[].routes[].tuple.user=text .needs[].routes[].via[]=text .needs[].verdict=text
    .notes[]=text .routes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: why tls/ci -- lxc launch base c2 --network br0 --project web
  exit: 1
  json: .advice=list .entitlement=text .entity.id=text .entity.name=text .entity.project .entity.type=text .entity.url=text
    .fixes[].commands[]=text .fixes[].gains=number .fixes[].notes=list .fixes[].subjects=number .near_misses[]=text
    .needs[].entitlement=text .needs[].entity.id=text .needs[].entity.name=text .needs[].entity.project=text .needs[].entity.type=text
    .needs[].entity.url=text .needs[].error=text .needs[].possible_routes=list .needs[].routes[].entitlement=text
    .needs[].routes[].entity.id=text .needs[].routes[].entity.name=text .needs[].routes[].entity.project .needs[].routes[].entity.type=text
    .needs[].routes[].entity.url=text .needs[].routes[].implies[]=text .needs[].routes[].text=text .needs[].routes[].tuple.object=text
    .needs[].routes[].tuple.relation=text .needs[].routes[].tuple.user=text .needs[].routes[].via[]=text .needs[].verdict=text
    .notes[]=text .routes=list .subject=text .verdict=text
  csv: VERDICT,SUBJECT,TYPE,NAME,PROJECT,ENTITLEMENT,KIND,DETAIL
- words: who instance app can_exec project=web
  exit: 0
  json: '[].entitlements[]=text [].routes[].entitlement=text [].routes[].entity.id=text [].routes[].entity.name=text
    [].routes[].entity.project=text [].routes[].entity.type=text [].routes[].entity.url=text [].routes[].implies[]=text
    [].routes[].text=text [].routes[].tuple.object=text [].routes[].tuple.relation=text [].routes[].tuple.user=text
    [].routes[].via[]=text [].subject=text [].unknown=list [].verdict=text [].via[]=text'
  csv: SUBJECT,VERDICT,VIA
- words: who instance db project=web --skip-admins --snapshot lts.json
  exit: 3
  json: '[].entitlements[]=text [].routes[].entitlement=text [].routes[].entity.id=text [].routes[].entity.name=text
    [].routes[].entity.project=text [].routes[].entity.type=text [].routes[].entity.url=text [].routes[].implies[]=text
    [].routes[].text=text [].routes[].tuple.object=text [].routes[].tuple.relation=text [].routes[].tuple.user=text
    [].routes[].via[]=text [].subject=text [].unknown[]=text [].verdict=text [].via[]=text'
- words: list tls/ci
  exit: 0
  json: '[].entitlements[]=text [].id=text [].name=text [].project=text [].type=text [].url=text'
  csv: TYPE,NAME,PROJECT,ENTITLEMENTS,URL
- words: list oidc/dev@example.com instance can_exec
  exit: 0
  json: '[].entitlements[]=text [].id=text [].name=text [].project=text [].type=text [].url=text'
  csv: TYPE,NAME,PROJECT,ENTITLEMENTS,URL
- words: tree oidc/dev@example.com
  exit: 0
  json: .children[].children[].entitlements[]=text .children[].children[].entity.id=text .children[].children[].entity.name=text
    .children[].children[].entity.project=text .children[].children[].entity.type=text .children[].children[].entity.url=text
    .children[].children[].kind=text .children[].children[].label=text .children[].children[].remark=text .children[].entitlements[]=text
    .children[].entity.id=text .children[].entity.name=text .children[].entity.project .children[].entity.type=text
    .children[].entity.url=text .children[].kind=text .children[].label=text .children[].remark=text .entitlements=list
    .entity.id=text .entity.name=text .entity.project .entity.type=text .entity.url=text .kind=text .label=text .remark=text
  csv: DEPTH,KIND,LABEL,REMARK
- words: tree instance app can_exec project=web
  exit: 0
  json: .children[].children[].entitlements[]=text .children[].children[].entity.id=text .children[].children[].entity.name=text
    .children[].children[].entity.project .children[].children[].entity.type=text .children[].children[].entity.url=text
    .children[].children[].kind=text .children[].children[].label=text .children[].children[].remark=text .children[].entitlements[]=text
    .children[].entity.id=text .children[].entity.name=text .children[].entity.project=text .children[].entity.type=text
    .children[].entity.url=text .children[].kind=text .children[].label=text .children[].remark=text .entitlements[]=text
    .entity.id=text .entity.name=text .entity.project=text .entity.type=text .entity.url=text .kind=text .label=text
    .remark=text
  csv: DEPTH,KIND,LABEL,REMARK
- words: paths server --demo
  exit: 1
  json: '[].certain=boolean [].cut[]=text [].entity.id=text [].entity.name=text [].entity.project [].entity.type=text
    [].entity.url=text [].gets=text [].outright=boolean [].steps[].doubts=list [].steps[].grants[].entitlement=text
    [].steps[].grants[].entity.url=text [].steps[].grants[].group=text [].steps[].grants[].text=text [].steps[].rule=text
    [].steps[].text=text [].subject=text'
  csv: SUBJECT,GETS,ENTITY,CERTAIN,STEPS,CUT
- words: paths oidc/dev@example.com --demo
  exit: 1
- words: paths project vault --demo
  exit: 1
- words: paths volume data project=vault --demo
  exit: 1
- words: paths oidc/ida@example.com instance db project=web --demo
  exit: 1
- words: paths tls/starter project vault --demo
  exit: 0
- words: paths tls/nobody --demo
  exit: 2
- words: paths oidc/ben@example.com project vault --snapshot lts.json
  exit: 3
- words: used-by network br0
  exit: 0
  json: '[].id=text [].name=text [].project=text [].type=text [].url=text [].visible=boolean'
  csv: TYPE,NAME,PROJECT,URL,VISIBLE
- words: used-by network br0 --as oidc/ana@example.com --show-hidden
  exit: 0
  json: '[].id=text [].name=text [].project=text [].type=text [].url=text [].visible=boolean'
  csv: TYPE,NAME,PROJECT,URL,VISIBLE
- words: used-by project --all --as tls/ci --show-hidden
  exit: 0
  json: '[].entity.id=text [].entity.name=text [].entity.project [].entity.type=text [].entity.url=text [].hidden=number
    [].used_by[].id=text [].used_by[].location [].used_by[].name=text [].used_by[].pool=text [].used_by[].project=text
    [].used_by[].type=text [].used_by[].url=text [].used_by[].visible=boolean [].used_by[].volume_type=text [].visible=boolean'
  csv: CARRIER,TYPE,NAME,PROJECT,URL,VISIBLE
- words: entitlements
  exit: 0
  json: '[].description=text [].given_by[]=text [].implies[]=text [].kind=text [].name=text [].needs[]=text [].type=text'
  csv: TYPE,NAME,KIND,DESCRIPTION,IMPLIES,GIVEN BY,NEEDS
- words: entitlements instance
  exit: 0
  json: '[].description=text [].given_by[]=text [].implies[]=text [].kind=text [].name=text [].needs[]=text [].type=text'
  csv: TYPE,NAME,KIND,DESCRIPTION,IMPLIES,GIVEN BY,NEEDS
- words: grant starters instance app can_view --dry-run
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project=text
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains[].entitlement=text
    .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text
    .gains[].subject=text .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: grant starters instance app can_view
  exit: 0
- words: revoke web-devs instance app operator project=web --dry-run
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project=text
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains=list
    .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text
    .losses[].entity.url=text .losses[].subject=text .notes[]=text .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: revoke platform server admin --dry-run
  caller: tls/root-laptop
  exit: 4
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains=list
    .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.location .losses[].entity.name=text .losses[].entity.pool=text
    .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text .losses[].entity.volume_type=text
    .losses[].subject=text .notes[]=text .objections[].guard=text .objections[].hint=text .objections[].message=text
  csv: KIND,SUBJECT,URL,WHAT
- words: group create new --dry-run
  exit: 0
  json: .changes[].action=text .changes[].description=text .changes[].group=text .changes[].text=text .gains=list
    .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: group delete starters --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].text=text .gains=list .losses[].entitlement=text .losses[].entity.id=text
    .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: group edit starters --dry-run
  stdin: group.yaml
  exit: 0
  json: .changes[].action=text .changes[].description=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text
    .changes[].entity.project=text .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text
    .gains=list .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text
    .losses[].entity.type=text .losses[].entity.url=text .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: group show web-devs
  exit: 0
  json: .description=text .identities.oidc[]=text .identity_provider_groups[]=text .name=text .permissions[].entitlement=text
    .permissions[].entity_type=text .permissions[].url=text
- words: group show missing
  exit: 2
- words: group list
  exit: 0
  json: '[].description=text [].identities.bearer[]=text [].identities.oidc[]=text [].identities.tls[]=text [].identity_provider_groups[]=text
    [].name=text [].permissions[].entitlement=text [].permissions[].entity_type=text [].permissions[].url=text'
  csv: NAME,DESCRIPTION
- words: group rename empty new --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].new_name=text .changes[].text=text .gains=list .losses=list
    .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: group permission add starters instance app can_view --dry-run
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project=text
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains[].entitlement=text
    .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text
    .gains[].subject=text .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: group permission remove starters instance app can_update_state --dry-run
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project=text
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains=list
    .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text
    .losses[].entity.url=text .losses[].subject=text .notes[]=text .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity list
  exit: 0
  json: '[].authentication_method=text [].groups[]=text [].id=text [].name=text [].tls_certificate=text [].type=text'
  csv: AUTHENTICATION METHOD,TYPE,NAME,IDENTIFIER,GROUPS
- words: identity list --effective
  exit: 0
  json: '[].authentication_method=text [].effective_groups[]=text [].expires_at=text [].groups[]=text [].id=text [].name=text
    [].tls_certificate=text [].type=text'
  csv: AUTHENTICATION METHOD,TYPE,NAME,IDENTIFIER,GROUPS,EFFECTIVE GROUPS,EXPIRY DATE
- words: identity show tls/ci
  exit: 0
  json: .authentication_method=text .groups[]=text .id=text .name=text .tls_certificate=text .type=text
- words: identity show oidc/ben@example.com --effective
  exit: 0
  json: .authentication_method=text .effective_groups[]=text .expires_at .groups=list .id=text .name=text .tls_certificate=text
    .type=text
- words: identity info
  caller: tls/root-laptop
  exit: 0
  json: .authentication_method=text .effective_groups[]=text .effective_permissions[].entitlement=text .effective_permissions[].entity_type=text
    .effective_permissions[].url=text .fine_grained=boolean .groups[]=text .id=text .name=text .tls_certificate=text
    .type=text
- words: identity edit tls/ci --dry-run
  stdin: identity.yaml
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains[].entitlement=text .gains[].entity.id=text
    .gains[].entity.location .gains[].entity.name=text .gains[].entity.pool=text .gains[].entity.project=text .gains[].entity.type=text
    .gains[].entity.url=text .gains[].entity.volume_type=text .gains[].subject=text .losses[].entitlement=text .losses[].entity.id=text
    .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity delete tls/starter --dry-run
  exit: 0
  json: .changes[].action=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains=list .losses[].entitlement=text
    .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity group add tls/starter dbas --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains[].entitlement=text .gains[].entity.id=text
    .gains[].entity.location .gains[].entity.name=text .gains[].entity.pool=text .gains[].entity.project=text .gains[].entity.type=text
    .gains[].entity.url=text .gains[].entity.volume_type=text .gains[].subject=text .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity group remove tls/starter starters --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains=list .losses[].entitlement=text
    .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity create tls/new new.crt --group starters --dry-run
  exit: 0
  json: .changes[].action=text .changes[].fingerprint=text .changes[].groups[]=text .changes[].kind=text .changes[].name=text
    .changes[].text=text .gains[].entitlement=text .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project=text
    .gains[].entity.type=text .gains[].entity.url=text .gains[].subject=text .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity create tls/new
  exit: 0
- words: identity token issue bearer/backup-bot --dry-run
  exit: 0
  json: .changes[].action=text .changes[].expiry=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains=list .losses=list .notes[]=text
    .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity token issue bearer/backup-bot
  exit: 0
- words: identity token revoke bearer/backup-bot --dry-run
  exit: 0
  json: .changes[].action=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].text=text .gains=list .losses=list .notes[]=text
    .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group create new --dry-run
  exit: 0
  json: .changes[].action=text .changes[].idp_group=text .changes[].text=text .gains=list .losses=list .notes=list
    .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group delete engineering --dry-run
  exit: 0
  json: .changes[].action=text .changes[].idp_group=text .changes[].text=text .gains=list .losses[].entitlement=text
    .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group show it
  exit: 0
  json: .groups[]=text .name=text
- words: identity-provider-group list
  exit: 0
  json: '[].groups[]=text [].name=text'
  csv: NAME,GROUPS
- words: identity-provider-group rename it new --dry-run
  exit: 0
  json: .changes[].action=text .changes[].idp_group=text .changes[].new_name=text .changes[].text=text .gains=list
    .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.location .losses[].entity.name=text .losses[].entity.pool=text
    .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text .losses[].entity.volume_type=text
    .losses[].subject=text .notes[]=text .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group group add engineering starters --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].idp_group=text .changes[].text=text .gains[].entitlement=text
    .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text
    .gains[].subject=text .losses=list .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group group remove engineering web-devs --dry-run
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].idp_group=text .changes[].text=text .gains=list .losses[].entitlement=text
    .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: identity-provider-group edit engineering --dry-run
  stdin: idp-group.yaml
  exit: 0
  json: .changes[].action=text .changes[].group=text .changes[].idp_group=text .changes[].text=text .gains[].entitlement=text
    .gains[].entity.id=text .gains[].entity.location .gains[].entity.name=text .gains[].entity.pool=text .gains[].entity.project=text
    .gains[].entity.type=text .gains[].entity.url=text .gains[].entity.volume_type=text .gains[].subject=text .losses[].entitlement=text
    .losses[].entity.id=text .losses[].entity.name=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].subject=text .notes=list .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: oidc-session list
  exit: 0
  json: '[].created_at=text [].email=text [].expires_at=text [].ip=text [].user_agent=text [].username=text [].uuid=text'
  csv: EMAIL,USERNAME,UUID,IP ADDRESS,USER AGENT,CREATION DATE,EXPIRY DATE
- words: oidc-session show 01a2aa5a-cc58-7000-8000-000000000004
  exit: 0
  json: .created_at=text .email=text .expires_at=text .ip=text .user_agent=text .username=text .uuid=text
- words: oidc-session delete 01a2aa5a-cc58-7000-8000-000000000004 --dry-run
  exit: 0
  json: .changes[].action=text .changes[].email=text .changes[].session=text .changes[].text=text .gains=list .losses=list
    .notes[]=text .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: permission list group=dbas
  exit: 0
  json: '[].entitlement=text [].entity_type=text [].groups[]=text [].url=text'
  csv: ENTITY TYPE,URL,ENTITLEMENTS ==> (GROUPS)
- words: certificate list
  exit: 0
  json: '[].certificate=text [].expires_at=text [].fingerprint=text [].name=text [].projects[]=text [].restricted=boolean
    [].type=text'
  csv: NAME,TYPE,FINGERPRINT,PROJECTS,EXPIRY DATE
- words: certificate show old-web
  exit: 0
  json: .certificate=text .expires_at=text .fingerprint=text .name=text .projects[]=text .restricted=boolean .type=text
- words: certificate migrate old-web --dry-run
  exit: 0
  json: .changes[].action=text .changes[].description=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text
    .changes[].entity.project .changes[].entity.type=text .changes[].entity.url=text .changes[].fingerprint=text .changes[].group=text
    .changes[].groups[]=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].kind=text .changes[].name=text .changes[].text=text
    .gains[].entitlement=text .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project .gains[].entity.type=text
    .gains[].entity.url=text .gains[].subject=text .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.name=text
    .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text .losses[].subject=text .notes[]=text
    .objections=list
  csv: KIND,SUBJECT,URL,WHAT
- words: export
  exit: 0
  json: .groups.platform.description=text .groups.platform.idp_groups[]=text .groups.platform.members[]=text .groups.platform.permissions[]=text
- words: export --schema
  exit: 0
- words: plan same.yaml
  exit: 0
  json: .changes=list .failed_expectations=list .gains=list .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: plan more.yaml
  exit: 1
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].idp_group=text .changes[].text=text
    .failed_expectations=list .gains[].entitlement=text .gains[].entity.id=text .gains[].entity.location .gains[].entity.name=text
    .gains[].entity.pool=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text .gains[].entity.volume_type=text
    .gains[].subject=text .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: plan waiting.yaml
  exit: 0
  json: .changes=list .failed_expectations=list .gains=list .losses=list .notes[]=text .objections=list .waiting[].group=text
    .waiting[].member=text
  csv: KIND,SUBJECT,URL,WHAT
- words: plan failing.yaml
  exit: 4
  json: .changes=list .failed_expectations[].expect=text .failed_expectations[].line=number .failed_expectations[].reason=text
    .failed_expectations[].verdict=text .gains=list .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: plan same.yaml --prune
  caller: tls/root-laptop
  exit: 4
  json: .changes[].action=text .changes[].group=text .changes[].identity.id=text .changes[].identity.name=text .changes[].identity.project
    .changes[].identity.type=text .changes[].identity.url=text .changes[].idp_group=text .changes[].text=text .failed_expectations=list
    .gains=list .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.location .losses[].entity.name=text
    .losses[].entity.pool=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].entity.volume_type=text .losses[].subject=text .notes=list .objections[].guard=text .objections[].hint=text
    .objections[].message=text .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: apply more.yaml --yes
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].idp_group=text .changes[].text=text
    .failed_expectations=list .gains[].entitlement=text .gains[].entity.id=text .gains[].entity.location .gains[].entity.name=text
    .gains[].entity.pool=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text .gains[].entity.volume_type=text
    .gains[].subject=text .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: apply more.yaml --dry-run
  exit: 0
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].idp_group=text .changes[].text=text
    .failed_expectations=list .gains[].entitlement=text .gains[].entity.id=text .gains[].entity.location .gains[].entity.name=text
    .gains[].entity.pool=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text .gains[].entity.volume_type=text
    .gains[].subject=text .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: apply failing.yaml --yes
  exit: 4
  json: .changes=list .failed_expectations[].expect=text .failed_expectations[].line=number .failed_expectations[].reason=text
    .failed_expectations[].verdict=text .gains=list .losses=list .notes[]=text .objections=list .waiting=list
  csv: KIND,SUBJECT,URL,WHAT
- words: snapshot saved.json
  exit: 0
- words: diff now.json
  exit: 0
  json: .changes=list .gains=list .losses=list .notes=list .restore=list
  csv: KIND,SUBJECT,URL,WHAT
- words: diff earlier.json now.json
  exit: 1
  json: .changes[].action=text .changes[].entitlement=text .changes[].entity.id=text .changes[].entity.name=text .changes[].entity.project=text
    .changes[].entity.type=text .changes[].entity.url=text .changes[].group=text .changes[].text=text .gains[].entitlement=text
    .gains[].entity.id=text .gains[].entity.name=text .gains[].entity.project=text .gains[].entity.type=text .gains[].entity.url=text
    .gains[].subject=text .losses[].entitlement=text .losses[].entity.id=text .losses[].entity.location .losses[].entity.name=text
    .losses[].entity.pool=text .losses[].entity.project=text .losses[].entity.type=text .losses[].entity.url=text
    .losses[].entity.volume_type=text .losses[].subject=text .notes=list .restore=list
  csv: KIND,SUBJECT,URL,WHAT
- words: audit
  exit: 1
  json: '[].fix=text [].message=text [].rule=text [].severity=text [].subjects[]=text [].summary=text [].why=text'
  csv: SEVERITY,RULE,SUBJECTS,MESSAGE,FIX
- words: audit --fail-on low
  exit: 1
  json: '[].fix=text [].message=text [].rule=text [].severity=text [].subjects[]=text [].summary=text [].why=text'
  csv: SEVERITY,RULE,SUBJECTS,MESSAGE,FIX
- words: verify
  caller: tls/root-laptop
  exit: 1
  json: .differences[].entitlement=text .differences[].entity.id=text .differences[].entity.location .differences[].entity.name=text
    .differences[].entity.pool=text .differences[].entity.project=text .differences[].entity.type=text .differences[].entity.url=text
    .differences[].entity.volume_type=text .differences[].kind=text .differences[].lxauth=text .differences[].lxd=text
    .differences[].type=text .entities=number .incomplete[]=text .model=text .result=text .rights=number .subject=text
    .version=text
  csv: KIND,TYPE,NAME,PROJECT,ENTITLEMENT,LXD,LXAUTH,URL
- words: verify
  exit: 2
- words: store sync
  exit: 0
  json: .api_url=text .changes[].action=text .changes[].object=text .changes[].relation=text .changes[].user=text
    .creates_store=boolean .dry_run=boolean .gains=list .losses=list .model_id=text .store_id=text .writes_model=boolean
  csv: ACTION,USER,RELATION,OBJECT
- words: store sync --dry-run
  exit: 0
  json: .api_url=text .changes[].action=text .changes[].object=text .changes[].relation=text .changes[].user=text
    .creates_store=boolean .dry_run=boolean .gains=list .losses=list .model_id .store_id=text .writes_model=boolean
  csv: ACTION,USER,RELATION,OBJECT
- words: store status
  exit: 1
  json: .api_url=text .ids=text .model_id .read_at .reason=text .status=text .store_id=text
  csv: API_URL,STORE_ID,MODEL_ID,STATUS,REASON,IDS,READ_AT
- words: store status
  after: store sync
  exit: 0
  json: .api_url=text .ids=text .model_id=text .read_at=text .reason=text .status=text .store_id=text
  csv: API_URL,STORE_ID,MODEL_ID,STATUS,REASON,IDS,READ_AT
- words: store export
  exit: 0
- words: store export lxd.fga.yaml
  exit: 0
- words: completion bash
  exit: 0
- words: completion zsh
  exit: 0
- words: completion fish
  exit: 0
- words: __complete fish che
  exit: 0
- words: review --demo
  exit: 0
  json: '.changes=list .findings[].fix=text .findings[].message=text .findings[].rule=text .findings[].severity=text
    .findings[].subjects[]=text .findings[].summary=text .findings[].why=text .format=text .incomplete=list
    .notes[]=text .project .recorded.from=text .recorded.to=text .rows[].access[].can[]=text
    .rows[].access[].certain=boolean .rows[].access[].count=number .rows[].access[].entitlements[]=text
    .rows[].access[].names[]=text .rows[].access[].through=text .rows[].access[].type=text .rows[].access[].via=text
    .rows[].administrator=boolean .rows[].can[]=text .rows[].can_become_administrator=boolean .rows[].can_log_in=boolean
    .rows[].expires_at=text .rows[].last_login=text .rows[].last_seen=text .rows[].maybe=list .rows[].project=text
    .rows[].remarks[]=text .rows[].subject=text .rows[].via[]=text .server=text .since .taken_at=text .version=number'
  csv: SUBJECT,PROJECT,ADMINISTRATOR,CAN,MAYBE,ON,VIA,LAST_LOGIN,LAST_SEEN,EXPIRES_AT,REMARKS,ENTITLEMENTS
- words: denials --demo
  exit: 0
  json: '[].certain=boolean [].count=number [].entitlement=text [].entity.id=text [].entity.name=text
    [].entity.project=text [].entity.type=text [].entity.url=text [].first=text [].gone=list [].last=text
    [].request=text [].subject=text [].url=text [].verdict=text'
  csv: SUBJECT,URL,ENTITLEMENT,REQUEST,CERTAIN,COUNT,FIRST,LAST,VERDICT
- words: denials tls/ci --demo
  exit: 0
  json: '[].advice=list [].certain=boolean [].count=number [].entitlement=text [].entity.id=text [].entity.name=text
    [].entity.project=text [].entity.type=text [].entity.url=text [].first=text [].fixes[].at_least=boolean
    [].fixes[].commands[]=text [].fixes[].gains=number [].fixes[].notes=list [].fixes[].policy.groups=object
    [].fixes[].risks=list [].fixes[].subjects=number [].gone=list [].last=text [].request=text [].subject=text
    [].url=text [].verdict=text'
  csv: SUBJECT,URL,ENTITLEMENT,REQUEST,CERTAIN,COUNT,FIRST,LAST,VERDICT
- words: history instance db project=web --demo
  exit: 0
  json: '.changes[].at=text .changes[].by=text .changes[].text=text .changes[].undo[]=text .recorded.from=text
    .recorded.to=text .uses[].count=number .uses[].day=text .uses[].entitlement=text .uses[].entity.url=text
    .uses[].first=text .uses[].last=text .uses[].subject=text'
  csv: TIME,KIND,WHO,WHAT,COUNT,LAST,UNDO,DOUBT
- words: history --from 2026-01-01 --demo
  exit: 3
- words: unused --demo
  exit: 1
  json: '.grants[].grant=text .grants[].group=text .grants[].replace_with[]=text .identities[].groups[]=text
    .identities[].last_seen=text .identities[].subject=text .notes[]=text .recorded.from=text .recorded.gaps[].from=text
    .recorded.gaps[].member .recorded.gaps[].to=text .recorded.to=text'
  csv: KIND,SUBJECT,LAST SEEN,GRANT,REPLACE WITH
- words: record activity.db --demo
  exit: 2
