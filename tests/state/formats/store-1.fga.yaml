name: lxauth-d1ba34785e01d3ac-database-export
model: |
  model
    schema 1.1

  type server
    relations
      define admin: [group#member] or unrestricted
      define viewer: [group#member] or unrestricted
      define permission_manager: [group#member] or unrestricted
      define storage_pool_manager: [group#member] or unrestricted
      define project_manager: [group#member] or unrestricted
      define can_edit: [group#member] or admin
      define can_override_cluster_target_restriction: [group#member] or admin
      define can_view_permissions: [group#member] or permission_manager or admin
      define can_view_events: [group#member] or viewer or admin
      define can_view_operations: [group#member] or viewer or admin
      define can_view_resources: [group#member] or viewer or admin or restricted_client
      define can_view_metrics: [group#member] or viewer or admin or metrics_client
      define can_view_warnings: [group#member] or viewer or admin
      define can_view_unmanaged_networks: [group#member] or viewer or admin or restricted_client
      define can_create_identities: [group#member] or permission_manager or admin
      define can_edit_identities: [group#member] or permission_manager or admin
      define can_delete_identities: [group#member] or permission_manager or admin
      define can_view_identities: [group#member] or permission_manager or viewer or admin
      define can_create_groups: [group#member] or permission_manager or admin
      define can_edit_groups: [group#member] or permission_manager or admin
      define can_delete_groups: [group#member] or permission_manager or admin
      define can_view_groups: [group#member] or permission_manager or viewer or admin
      define can_create_identity_provider_groups: [group#member] or permission_manager or admin
      define can_edit_identity_provider_groups: [group#member] or permission_manager or admin
      define can_delete_identity_provider_groups: [group#member] or permission_manager or admin
      define can_view_identity_provider_groups: [group#member] or permission_manager or viewer or admin
      define can_create_storage_pools: [group#member] or storage_pool_manager or admin
      define can_edit_storage_pools: [group#member] or storage_pool_manager or admin
      define can_delete_storage_pools: [group#member] or storage_pool_manager or admin
      define can_create_projects: [group#member] or project_manager or admin
      define can_edit_projects: [group#member] or project_manager or admin
      define can_delete_projects: [group#member] or project_manager or admin
      define can_view_projects: [group#member] or project_manager or viewer or admin
      define can_create_cluster_links: [group#member] or admin
      define can_edit_cluster_links: [group#member] or admin
      define can_delete_cluster_links: [group#member] or admin
      define can_view_cluster_links: [group#member] or viewer or admin
      define unrestricted: [certificate, identity]
      define limited_metrics: [certificate] or restricted_client
      define restricted_client: [certificate]
      define metrics_client: [certificate]

  type certificate
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_identities from server
      define can_delete: [group#member] or can_delete_identities from server
      define can_view: [group#member] or can_edit or can_delete or itself or can_view_identities from server
      define itself: [certificate]

  type identity
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_identities from server
      define can_delete: [group#member] or itself or can_delete_identities from server
      define can_view: [group#member] or itself or can_view_identities from server
      define itself: [identity]

  type group
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_groups from server
      define can_delete: [group#member] or can_delete_groups from server
      define can_view: [group#member] or member or can_view_groups from server
      define member: [identity, identity_provider_group#member]

  type identity_provider_group
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_identity_provider_groups from server
      define can_delete: [group#member] or can_delete_identity_provider_groups from server
      define can_view: [group#member] or can_view_identity_provider_groups from server
      define member: [identity]

  type storage_pool
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_storage_pools from server
      define can_delete: [group#member] or can_delete_storage_pools from server

  type project
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_projects from server
      define can_delete: [group#member] or can_delete_projects from server
      define can_view: [group#member] or viewer or operator or restricted_client or can_view_projects from server
      define operator: [group#member] or unrestricted from server
      define viewer: [group#member] or unrestricted from server
      define can_view_events: [group#member] or viewer or operator or restricted_client or can_view_projects from server
      define can_view_operations: [group#member] or viewer or operator or restricted_client or can_view_projects from server
      define can_view_metrics: [group#member] or viewer or operator or restricted_client or metrics_client or can_view_metrics from server
      define can_operate_instances: [group#member] or instance_manager or operator or can_edit_projects from server
      define image_manager: [group#member] or unrestricted from server
      define can_view_images: [group#member] or image_manager or viewer or operator or can_view_projects from server
      define can_create_images: [group#member] or image_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_images: [group#member] or image_manager or operator or can_edit_projects from server
      define can_delete_images: [group#member] or image_manager or operator or can_edit_projects from server
      define image_alias_manager: [group#member] or unrestricted from server
      define can_view_image_aliases: [group#member] or image_alias_manager or viewer or operator or can_view_projects from server
      define can_create_image_aliases: [group#member] or image_alias_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_image_aliases: [group#member] or image_alias_manager or operator or can_edit_projects from server
      define can_delete_image_aliases: [group#member] or image_alias_manager or operator or can_edit_projects from server
      define instance_manager: [group#member] or unrestricted from server
      define can_view_instances: [group#member] or instance_manager or viewer or operator or can_view_projects from server
      define can_create_instances: [group#member] or instance_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_instances: [group#member] or instance_manager or operator or can_edit_projects from server
      define can_delete_instances: [group#member] or instance_manager or operator or can_edit_projects from server
      define network_manager: [group#member] or unrestricted from server
      define can_view_networks: [group#member] or network_manager or viewer or operator or can_view_projects from server
      define can_create_networks: [group#member] or network_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_networks: [group#member] or network_manager or operator or can_edit_projects from server
      define can_delete_networks: [group#member] or network_manager or operator or can_edit_projects from server
      define network_acl_manager: [group#member] or unrestricted from server
      define can_view_network_acls: [group#member] or network_acl_manager or viewer or operator or can_view_projects from server
      define can_create_network_acls: [group#member] or network_acl_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_network_acls: [group#member] or network_acl_manager or operator or can_edit_projects from server
      define can_delete_network_acls: [group#member] or network_acl_manager or operator or can_edit_projects from server
      define network_zone_manager: [group#member] or unrestricted from server
      define can_view_network_zones: [group#member] or network_zone_manager or viewer or operator or can_view_projects from server
      define can_create_network_zones: [group#member] or network_zone_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_network_zones: [group#member] or network_zone_manager or operator or can_edit_projects from server
      define can_delete_network_zones: [group#member] or network_zone_manager or operator or can_edit_projects from server
      define profile_manager: [group#member] or unrestricted from server
      define can_view_profiles: [group#member] or profile_manager or viewer or operator or can_view_projects from server
      define can_create_profiles: [group#member] or profile_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_profiles: [group#member] or profile_manager or operator or can_edit_projects from server
      define can_delete_profiles: [group#member] or profile_manager or operator or can_edit_projects from server
      define storage_volume_manager: [group#member] or unrestricted from server
      define can_view_storage_volumes: [group#member] or storage_volume_manager or viewer or operator or can_view_projects from server
      define can_create_storage_volumes: [group#member] or storage_volume_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_storage_volumes: [group#member] or storage_volume_manager or operator or can_edit_projects from server
      define can_delete_storage_volumes: [group#member] or storage_volume_manager or operator or can_edit_projects from server
      define storage_bucket_manager: [group#member] or unrestricted from server
      define can_view_storage_buckets: [group#member] or storage_bucket_manager or viewer or operator or can_view_projects from server
      define can_create_storage_buckets: [group#member] or storage_bucket_manager or operator or restricted_client or can_edit_projects from server
      define can_edit_storage_buckets: [group#member] or storage_bucket_manager or operator or can_edit_projects from server
      define can_delete_storage_buckets: [group#member] or storage_bucket_manager or operator or can_edit_projects from server
      define placement_group_manager: [group#member] or unrestricted from server
      define can_view_placement_groups: [group#member] or placement_group_manager or viewer or operator or can_view_projects from server
      define can_create_placement_groups: [group#member] or placement_group_manager or operator or can_edit_projects from server
      define can_edit_placement_groups: [group#member] or placement_group_manager or operator or can_edit_projects from server
      define can_delete_placement_groups: [group#member] or placement_group_manager or operator or can_edit_projects from server
      define replicator_manager: [group#member] or unrestricted from server
      define can_view_replicators: [group#member] or replicator_manager or viewer or operator or can_view_projects from server
      define can_create_replicators: [group#member] or replicator_manager or operator or can_edit_projects from server
      define can_edit_replicators: [group#member] or replicator_manager or operator or can_edit_projects from server
      define can_delete_replicators: [group#member] or replicator_manager or operator or can_edit_projects from server
      define unrestricted: unrestricted from server
      define restricted_client: [certificate]
      define metrics_client: [certificate]

  type cluster_link
    relations
      define server: [server]
      define can_edit: [group#member] or can_edit_cluster_links from server
      define can_delete: [group#member] or can_delete_cluster_links from server
      define can_view: [group#member] or can_edit or can_delete or can_view_cluster_links from server

  type image
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_images from project or restricted_client from project
      define can_delete: [group#member] or can_delete_images from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_images from project

  type image_alias
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_image_aliases from project or restricted_client from project
      define can_delete: [group#member] or can_delete_image_aliases from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_image_aliases from project

  type instance
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_instances from project or restricted_client from project
      define can_delete: [group#member] or can_delete_instances from project or restricted_client from project
      define can_view: [group#member] or user or operator or can_edit or can_delete or can_view_instances from project
      define user: [group#member] or unrestricted from project or restricted_client from project
      define operator: [group#member] or unrestricted from project or restricted_client from project
      define can_access_console: [group#member] or user or operator or can_operate_instances from project
      define can_access_files: [group#member] or user or operator or can_operate_instances from project
      define can_connect_sftp: [group#member] or user or operator or can_operate_instances from project
      define can_exec: [group#member] or user or operator or can_operate_instances from project
      define can_update_state: [group#member] or operator or can_operate_instances from project
      define can_manage_snapshots: [group#member] or operator or can_operate_instances from project
      define can_manage_backups: [group#member] or operator or can_operate_instances from project

  type network
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_networks from project or restricted_client from project
      define can_delete: [group#member] or can_delete_networks from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_networks from project

  type network_acl
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_network_acls from project or restricted_client from project
      define can_delete: [group#member] or can_delete_network_acls from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_network_acls from project

  type network_zone
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_network_zones from project or restricted_client from project
      define can_delete: [group#member] or can_delete_network_zones from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_network_zones from project

  type profile
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_profiles from project or restricted_client from project
      define can_delete: [group#member] or can_delete_profiles from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_profiles from project

  type storage_volume
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_storage_volumes from project or restricted_client from project
      define can_delete: [group#member] or can_delete_storage_volumes from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_storage_volumes from project
      define can_manage_snapshots: [group#member] or can_edit_storage_volumes from project or restricted_client from project
      define can_manage_backups: [group#member] or can_edit_storage_volumes from project or restricted_client from project

  type storage_bucket
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_storage_buckets from project or restricted_client from project
      define can_delete: [group#member] or can_delete_storage_buckets from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_storage_buckets from project

  type placement_group
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_placement_groups from project or restricted_client from project
      define can_delete: [group#member] or can_delete_placement_groups from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_placement_groups from project

  type replicator
    relations
      define project: [project]
      define can_edit: [group#member] or can_edit_replicators from project or restricted_client from project
      define can_delete: [group#member] or can_delete_replicators from project or restricted_client from project
      define can_view: [group#member] or can_edit or can_delete or can_view_replicators from project

  type instance_snapshot
    relations
      define instance: [instance]
      define can_view: can_view from instance
      define can_edit: can_manage_snapshots from instance
      define can_delete: can_manage_snapshots from instance

  type storage_volume_snapshot
    relations
      define storage_volume: [storage_volume]
      define can_view: can_view from storage_volume
      define can_edit: can_manage_snapshots from storage_volume
      define can_delete: can_manage_snapshots from storage_volume

  type instance_backup
    relations
      define instance: [instance]
      define can_view: can_view from instance
      define can_edit: can_manage_backups from instance
      define can_delete: can_manage_backups from instance

  type storage_volume_backup
    relations
      define storage_volume: [storage_volume]
      define can_view: can_view from storage_volume
      define can_edit: can_manage_backups from storage_volume
      define can_delete: can_manage_backups from storage_volume
tuples:
  - {"user": "certificate:1004", "relation": "itself", "object": "certificate:1004"}
  - {"user": "certificate:1004", "relation": "restricted_client", "object": "project:3"}
  - {"user": "certificate:1004", "relation": "restricted_client", "object": "server:0"}
  - {"user": "group:1001#member", "relation": "can_view", "object": "project:2"}
  - {"user": "group:1001#member", "relation": "user", "object": "instance:3"}
  - {"user": "identity:1003", "relation": "itself", "object": "identity:1003"}
  - {"user": "identity_provider_group:1002#member", "relation": "member", "object": "group:1001"}
  - {"user": "instance:1", "relation": "instance", "object": "instance_backup:1"}
  - {"user": "instance:1", "relation": "instance", "object": "instance_snapshot:1"}
  - {"user": "instance:3", "relation": "instance", "object": "instance_backup:2"}
  - {"user": "instance:3", "relation": "instance", "object": "instance_snapshot:2"}
  - {"user": "instance:5", "relation": "instance", "object": "instance_backup:3"}
  - {"user": "instance:5", "relation": "instance", "object": "instance_snapshot:3"}
  - {"user": "instance:7", "relation": "instance", "object": "instance_backup:4"}
  - {"user": "instance:7", "relation": "instance", "object": "instance_snapshot:4"}
  - {"user": "project:1", "relation": "project", "object": "image:1"}
  - {"user": "project:1", "relation": "project", "object": "image_alias:1"}
  - {"user": "project:1", "relation": "project", "object": "instance:1"}
  - {"user": "project:1", "relation": "project", "object": "instance:2"}
  - {"user": "project:1", "relation": "project", "object": "network:1"}
  - {"user": "project:1", "relation": "project", "object": "network:2"}
  - {"user": "project:1", "relation": "project", "object": "network_acl:1"}
  - {"user": "project:1", "relation": "project", "object": "network_zone:1"}
  - {"user": "project:1", "relation": "project", "object": "profile:1"}
  - {"user": "project:1", "relation": "project", "object": "profile:4"}
  - {"user": "project:1", "relation": "project", "object": "storage_volume:1"}
  - {"user": "project:1", "relation": "project", "object": "storage_volume:7"}
  - {"user": "project:1", "relation": "project", "object": "storage_volume:8"}
  - {"user": "project:2", "relation": "project", "object": "image:2"}
  - {"user": "project:2", "relation": "project", "object": "image_alias:2"}
  - {"user": "project:2", "relation": "project", "object": "instance:3"}
  - {"user": "project:2", "relation": "project", "object": "instance:4"}
  - {"user": "project:2", "relation": "project", "object": "profile:2"}
  - {"user": "project:2", "relation": "project", "object": "profile:5"}
  - {"user": "project:2", "relation": "project", "object": "storage_volume:10"}
  - {"user": "project:2", "relation": "project", "object": "storage_volume:11"}
  - {"user": "project:2", "relation": "project", "object": "storage_volume:3"}
  - {"user": "project:3", "relation": "project", "object": "instance:5"}
  - {"user": "project:3", "relation": "project", "object": "instance:6"}
  - {"user": "project:3", "relation": "project", "object": "storage_volume:13"}
  - {"user": "project:3", "relation": "project", "object": "storage_volume:14"}
  - {"user": "project:4", "relation": "project", "object": "image:3"}
  - {"user": "project:4", "relation": "project", "object": "image_alias:3"}
  - {"user": "project:4", "relation": "project", "object": "instance:7"}
  - {"user": "project:4", "relation": "project", "object": "instance:8"}
  - {"user": "project:4", "relation": "project", "object": "network_acl:2"}
  - {"user": "project:4", "relation": "project", "object": "network_zone:2"}
  - {"user": "project:4", "relation": "project", "object": "profile:3"}
  - {"user": "project:4", "relation": "project", "object": "profile:6"}
  - {"user": "project:4", "relation": "project", "object": "storage_volume:16"}
  - {"user": "project:4", "relation": "project", "object": "storage_volume:17"}
  - {"user": "project:4", "relation": "project", "object": "storage_volume:5"}
  - {"user": "server:0", "relation": "server", "object": "certificate:1004"}
  - {"user": "server:0", "relation": "server", "object": "group:1001"}
  - {"user": "server:0", "relation": "server", "object": "identity:1003"}
  - {"user": "server:0", "relation": "server", "object": "identity_provider_group:1002"}
  - {"user": "server:0", "relation": "server", "object": "project:1"}
  - {"user": "server:0", "relation": "server", "object": "project:2"}
  - {"user": "server:0", "relation": "server", "object": "project:3"}
  - {"user": "server:0", "relation": "server", "object": "project:4"}
  - {"user": "server:0", "relation": "server", "object": "storage_pool:1"}
  - {"user": "server:0", "relation": "server", "object": "storage_pool:2"}
  - {"user": "storage_volume:1", "relation": "storage_volume", "object": "storage_volume_backup:1"}
  - {"user": "storage_volume:1", "relation": "storage_volume", "object": "storage_volume_snapshot:2"}
  - {"user": "storage_volume:10", "relation": "storage_volume", "object": "storage_volume_snapshot:12"}
  - {"user": "storage_volume:13", "relation": "storage_volume", "object": "storage_volume_snapshot:15"}
  - {"user": "storage_volume:16", "relation": "storage_volume", "object": "storage_volume_snapshot:18"}
  - {"user": "storage_volume:3", "relation": "storage_volume", "object": "storage_volume_backup:2"}
  - {"user": "storage_volume:3", "relation": "storage_volume", "object": "storage_volume_snapshot:4"}
  - {"user": "storage_volume:5", "relation": "storage_volume", "object": "storage_volume_backup:3"}
  - {"user": "storage_volume:5", "relation": "storage_volume", "object": "storage_volume_snapshot:6"}
  - {"user": "storage_volume:7", "relation": "storage_volume", "object": "storage_volume_snapshot:9"}
tests:
  - name: projects
    check:
      - {"user": "certificate:1004", "object": "project:1", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "identity:1003", "object": "project:1", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "certificate:1004", "object": "project:3", "assertions": {"can_view": true, "can_edit": false, "can_view_instances": false}}
      - {"user": "identity:1003", "object": "project:3", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "certificate:1004", "object": "project:4", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "identity:1003", "object": "project:4", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "certificate:1004", "object": "project:2", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
      - {"user": "identity:1003", "object": "project:2", "assertions": {"can_view": false, "can_edit": false, "can_view_instances": false}}
