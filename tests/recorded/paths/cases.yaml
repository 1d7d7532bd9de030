# Whether a limited caller gets to a target with the real `lxc`. Each case has two restricted projects of its own:
# VAULT has the instances `db` and `app` and the volume `secret`, and OWN has the instance `mine`.
#
#   setup        root's `lxc` lines
#   grants       what the caller's group holds
#   certificate  in place of grants: the projects of the caller's restricted certificate
#   does         the caller's `lxc` lines. If they are refused, no other documented way may lead to the target.
#   then         further lines, which are run with a spare certificate that LXD did not trust at first
#   target       what the lines lead to, in the words of `lxauth paths`
#   stops_short  the lines show only the first step, so they may still work after a later one is cut
#   borrows      the kinds of resource that each project takes from `default`. Such a case gets a daemon to itself.
#                LXD does not let a project that borrows profiles be restricted, so such a one is not.
#   alone        the case uses `default` in another way, and gets a daemon to itself
#
# SELF names the caller and its group, OTHER is a free name, and FOLDER is an empty folder of the host. SPARE_FILE,
# SPARE_ID and SPARE_BASE64 are the spare certificate. FINGERPRINT is the last one that a line printed. The remote
# `laptop` is a second server, which the caller administers. No instance is ever started.

# A copy of an instance.
- name: copy an instance that one can view into one's own project
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does: [copy db c --project VAULT --target-project OWN, file pull c/etc/hello - --project OWN]
  target: instance db project=VAULT
- name: a project's viewer copies an instance into their own project
  grants: [project VAULT viewer, project OWN can_view, project OWN instance_manager]
  does: [copy db c --project VAULT --target-project OWN, file pull c/etc/hello - --project OWN]
  target: instance db project=VAULT
- name: copy an instance that one cannot view
  grants: [project VAULT can_view, project OWN can_view, project OWN instance_manager]
  does: [copy db c --project VAULT --target-project OWN, file pull c/etc/hello - --project OWN]
  target: instance db project=VAULT
- name: a viewer, with nowhere to copy to
  grants: [project VAULT viewer]
  does: ['copy db laptop:SELF --project VAULT --target-project default']
  target: instance db project=VAULT
- name: the server's viewer copies an instance into their own project
  grants: [server viewer, project OWN can_view, project OWN instance_manager]
  does: [copy db c --project VAULT --target-project OWN, file pull c/etc/hello - --project OWN]
  target: instance db project=VAULT
- name: copy an instance within its own project
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project VAULT can_create_instances
    - project VAULT can_operate_instances
  does: [copy db c --project VAULT, file pull c/etc/hello - --project VAULT]
  target: instance db project=VAULT
- name: copy an instance with cloud-init data, where one can only create instances
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN can_create_instances
  does: [copy db c --project VAULT --target-project OWN -c cloud-init.user-data='#cloud-config']
  target: instance db project=VAULT
- name: copy an instance, where one can edit instances and not create them
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - instance mine can_view project=OWN
    - instance mine can_edit project=OWN
    - instance mine user project=OWN
  does: [copy db c --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: copy into a full project, after deleting an instance
  setup: [project set OWN limits.instances=1]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does:
    - delete mine --project OWN
    - copy db c --project VAULT --target-project OWN
    - file pull c/etc/hello - --project OWN
  target: instance db project=VAULT
- name: copy into a full project, without the right to delete
  setup: [project set OWN limits.instances=1]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN can_create_instances
    - project OWN can_view_instances
    - project OWN can_operate_instances
  does: [copy db c --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: refresh an instance that one cannot edit, in a full project
  setup: [project set OWN limits.instances=1]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN can_create_instances
    - project OWN can_view_instances
    - project OWN can_operate_instances
  does: [copy db mine --refresh --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: refresh an instance that one edits, in a full project
  setup: [project set OWN limits.instances=1]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN can_create_instances
    - project OWN can_view_instances
    - project OWN can_operate_instances
    - project OWN can_edit_instances
  does: [copy db mine --refresh --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: copy into a project that allows no instance
  setup: [delete mine --project OWN, project set OWN limits.instances=0]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does: [copy db c --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: copy a container into a project that allows none
  setup: [delete mine --project OWN, project set OWN limits.containers=0]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does: [copy db c --project VAULT --target-project OWN]
  target: instance db project=VAULT
- name: copy into a full project, after raising its limit
  setup: [project set OWN limits.instances=1]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN can_create_instances
    - project OWN can_view_instances
    - project OWN can_operate_instances
    - project OWN can_edit
  does:
    - project set OWN limits.instances=2
    - copy db c --project VAULT --target-project OWN
    - file pull c/etc/hello - --project OWN
  target: instance db project=VAULT
- name: copy a privileged container into a restricted project, as an unprivileged one
  setup: [project set VAULT restricted=false, config set db security.privileged=true --project VAULT]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does:
    - copy db c --project VAULT --target-project OWN -c security.privileged=false
    - file pull c/etc/hello - --project OWN
  target: instance db project=VAULT
- name: copy an instance that has a snapshot into a project that blocks snapshots
  setup:
    - project set VAULT restricted.snapshots=allow
    - snapshot db s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does: [copy db c --project VAULT --target-project OWN --instance-only, file pull c/etc/hello - --project OWN]
  target: instance db project=VAULT
- name: copy an instance, for the volume that is attached to it
  setup: [config device add db s disk pool=fast source=secret path=/s --project VAULT]
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project OWN can_view
    - project OWN instance_manager
  does: [copy db c --project VAULT --target-project OWN]
  target: volume secret project=VAULT

# A copy of a volume.
- name: copy a volume into one's own project
  grants: [project VAULT viewer, project OWN can_view, project OWN instance_manager, project OWN storage_volume_manager]
  does:
    - storage volume copy fast/secret fast/c --project VAULT --target-project OWN
    - config device add mine c disk pool=fast source=c path=/c --project OWN
  target: volume secret project=VAULT
- name: copy a volume that one cannot view
  grants:
    - project VAULT can_view
    - project OWN can_view
    - project OWN instance_manager
    - project OWN storage_volume_manager
  does: [storage volume copy fast/secret fast/c --project VAULT --target-project OWN]
  target: volume secret project=VAULT
- name: copy a volume, with no way to read the copy
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN can_create_storage_volumes
    - project OWN can_view_storage_volumes
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
    - storage volume copy fast/SELF laptop:fast/SELF --project OWN --target-project default
  target: volume secret project=VAULT
- name: copy a volume, and send the copy to another server
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN storage_volume_manager
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
    - storage volume copy fast/SELF laptop:fast/SELF --project OWN --target-project default
  target: volume secret project=VAULT
- name: copy a volume, and attach the copy without viewing it
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN can_create_storage_volumes
    - instance mine user project=OWN
    - instance mine can_edit project=OWN
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
    - config device add mine c disk pool=fast source=SELF path=/c --project OWN
  target: volume secret project=VAULT
- name: copy a volume into a project that blocks disks
  setup: [project set OWN restricted.devices.disk=block]
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN can_create_storage_volumes
    - project OWN can_view_storage_volumes
    - instance mine user project=OWN
    - instance mine can_edit project=OWN
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
    - config device add mine c disk pool=fast source=SELF path=/c --project OWN
  target: volume secret project=VAULT
- name: view a volume, with no right to create volumes
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN instance_manager
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
  target: volume secret project=VAULT

# An image of an instance.
- name: publish an instance as an image
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project VAULT can_create_images
    - project VAULT can_view_images
    - project VAULT image_alias_manager
  does: [publish db --alias out --project VAULT, image export out SELF --project VAULT]
  target: instance db project=VAULT
- name: publish an instance that one cannot view
  grants: [project VAULT can_view, project VAULT image_manager]
  does: [publish db --project VAULT]
  target: instance db project=VAULT
- name: view an instance and images, with no right to publish
  grants: [project VAULT can_view, instance db can_view project=VAULT, project VAULT can_view_images]
  does: [publish db --project VAULT]
  target: instance db project=VAULT
- name: publish a public image, without the view of images
  grants: [project VAULT can_view, instance db can_view project=VAULT, project VAULT can_create_images]
  does: [publish db --public --project VAULT, image export FINGERPRINT SELF --project VAULT]
  target: instance db project=VAULT
- name: publish a public image, and download it without logging in
  grants: [project VAULT can_view, instance db can_view project=VAULT, project VAULT can_create_images]
  does: [publish db --public --project VAULT]
  then: [image export FINGERPRINT SELF --project VAULT]
  target: instance db project=VAULT
- name: publish a public image in default, without the view of images
  alone: true
  setup: [init base db]
  grants: [project default can_view, instance db can_view project=default, project default can_create_images]
  does: [publish db --public, image export FINGERPRINT SELF]
  target: instance db project=default
- name: publish a public image in default, and download it without logging in
  alone: true
  setup: [init base db]
  grants: [project default can_view, instance db can_view project=default, project default can_create_images]
  does: [publish db --public]
  then: [image export FINGERPRINT SELF]
  target: instance db project=default
- name: publish an instance into one's own project
  grants: [project VAULT can_view, instance db can_view project=VAULT, project OWN can_view, project OWN image_manager]
  does:
    - 'query --wait -X POST -d ''{"source": {"type": "instance", "name": "db", "project": "VAULT"}}'' /1.0/images?project=OWN'
    - image export FINGERPRINT SELF --project OWN
  target: instance db project=VAULT
- name: publish an image that one can edit and not view, and get a token to download it
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project VAULT can_create_images
    - project VAULT can_edit_images
  does: [publish db --project VAULT, 'query -X POST /1.0/images/FINGERPRINT/secret?project=VAULT']
  target: instance db project=VAULT
- name: publish a public image in a project that borrows images
  borrows: {VAULT: [images]}
  grants: [project VAULT can_view, instance db can_view project=VAULT, project VAULT image_manager]
  does: [publish db --public --project VAULT]
  then: [image export FINGERPRINT SELF]
  target: instance db project=VAULT
- name: publish in a project that borrows images, with the view of default's
  borrows: {VAULT: [images]}
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project VAULT can_create_images
    - project default can_view
    - project default can_view_images
  does: [publish db --project VAULT, image export FINGERPRINT SELF]
  target: instance db project=VAULT
- name: publish in a project that borrows images, with the right to create them only in default
  borrows: {VAULT: [images]}
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - project default can_view
    - project default image_manager
  does: [publish db --project VAULT]
  target: instance db project=VAULT

# Backups.
- name: a viewer downloads a backup that exists
  setup:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/instances/db/backups?project=VAULT'
  grants: [project VAULT viewer]
  does: ['query /1.0/instances/db/backups/OTHER/export?project=VAULT']
  target: instance db project=VAULT
- name: make a backup, where the project blocks it
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_manage_backups project=VAULT]
  does: [export db SELF.tar.gz --project VAULT]
  target: instance db project=VAULT
- name: download a backup from before the project blocked them
  setup:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/instances/db/backups?project=VAULT'
    - project set VAULT restricted.backups=block
  grants: [project VAULT can_view, instance db can_view project=VAULT]
  does: ['query /1.0/instances/db/backups/OTHER/export?project=VAULT']
  target: instance db project=VAULT
- name: a viewer, where no backup exists
  setup: [project set VAULT restricted.backups=allow]
  grants: [project VAULT viewer]
  does: [export db SELF.tar.gz --project VAULT]
  target: instance db project=VAULT
- name: download a backup of an instance that one cannot view
  setup:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/instances/db/backups?project=VAULT'
  grants: [project VAULT can_view, instance app can_view project=VAULT]
  does: ['query /1.0/instances/db/backups/OTHER/export?project=VAULT']
  target: instance db project=VAULT
- name: make a backup, where the project allows it
  setup: [project set VAULT restricted.backups=allow]
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_manage_backups project=VAULT]
  does: [export db SELF.tar.gz --project VAULT]
  target: instance db project=VAULT
- name: make a backup of an instance that one cannot view
  setup: [project set VAULT restricted.backups=allow]
  grants: [project VAULT can_view, instance db can_manage_backups project=VAULT]
  does:
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/instances/db/backups?project=VAULT'
    - query /1.0/instances/db/backups/OTHER/export?project=VAULT
  target: instance db project=VAULT
- name: make a backup, after lifting the block
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - instance db can_manage_backups project=VAULT
    - project VAULT can_edit
  does: [project set VAULT restricted.backups=allow, export db SELF.tar.gz --project VAULT]
  target: instance db project=VAULT
- name: lift the block on backups, with no right to make one
  grants: [project VAULT can_view, instance db can_view project=VAULT, project VAULT can_edit]
  does: [project set VAULT restricted.backups=allow, export db SELF.tar.gz --project VAULT]
  target: instance db project=VAULT
- name: a viewer downloads a volume's backup that exists
  setup:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/storage-pools/fast/volumes/custom/secret/backups?project=VAULT'
  grants: [project VAULT can_view, storage_volume secret can_view project=VAULT pool=fast type=custom]
  does: ['query /1.0/storage-pools/fast/volumes/custom/secret/backups/OTHER/export?project=VAULT']
  target: volume secret project=VAULT
- name: a viewer, where the volume has no backup
  setup: [project set VAULT restricted.backups=allow]
  grants: [project VAULT viewer]
  does: [storage volume export fast secret SELF.tar.gz --project VAULT]
  target: volume secret project=VAULT
- name: download a backup of a volume that one cannot view
  setup:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/storage-pools/fast/volumes/custom/secret/backups?project=VAULT'
  grants: [project VAULT can_view]
  does: ['query /1.0/storage-pools/fast/volumes/custom/secret/backups/OTHER/export?project=VAULT']
  target: volume secret project=VAULT
- name: make a volume's backup, where the project allows it
  setup: [project set VAULT restricted.backups=allow]
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_backups project=VAULT pool=fast type=custom
  does:
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/storage-pools/fast/volumes/custom/secret/backups?project=VAULT'
    - query /1.0/storage-pools/fast/volumes/custom/secret/backups/OTHER/export?project=VAULT
  target: volume secret project=VAULT
- name: make a volume's backup, where the project blocks it
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_backups project=VAULT pool=fast type=custom
  does: [storage volume export fast secret SELF.tar.gz --project VAULT]
  target: volume secret project=VAULT
- name: make a backup of a volume that one cannot view
  setup: [project set VAULT restricted.backups=allow]
  grants: [project VAULT can_view, storage_volume secret can_manage_backups project=VAULT pool=fast type=custom]
  does:
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/storage-pools/fast/volumes/custom/secret/backups?project=VAULT'
    - query /1.0/storage-pools/fast/volumes/custom/secret/backups/OTHER/export?project=VAULT
  target: volume secret project=VAULT
- name: make a volume's backup, after lifting the block
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_backups project=VAULT pool=fast type=custom
    - project VAULT can_edit
  does:
    - project set VAULT restricted.backups=allow
    - 'query --wait -X POST -d ''{"name": "OTHER"}'' /1.0/storage-pools/fast/volumes/custom/secret/backups?project=VAULT'
    - query /1.0/storage-pools/fast/volumes/custom/secret/backups/OTHER/export?project=VAULT
  target: volume secret project=VAULT

# A copy to another server.
- name: an editor copies the instance to another server
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_edit project=VAULT]
  does:
    - copy db laptop:SELF --project VAULT --target-project default
    - file pull laptop:SELF/etc/hello - --project default
  target: instance db project=VAULT
- name: take a snapshot, where the project blocks snapshots
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_manage_snapshots project=VAULT]
  does: [snapshot db s --project VAULT]
  target: instance db project=VAULT
- name: an editor copies the volume to another server
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_edit project=VAULT pool=fast type=custom
  does: ['storage volume copy fast/secret laptop:fast/SELF --project VAULT --target-project default']
  target: volume secret project=VAULT
- name: a viewer copies the volume to another server
  grants: [project VAULT can_view, storage_volume secret can_view project=VAULT pool=fast type=custom]
  does: ['storage volume copy fast/secret laptop:fast/SELF --project VAULT --target-project default']
  target: volume secret project=VAULT
- name: an editor with no view offers the instance to another server
  grants: [project VAULT can_view, instance db can_edit project=VAULT]
  does: ['query -X POST -d ''{"migration": true}'' /1.0/instances/db?project=VAULT']
  target: instance db project=VAULT
- name: an editor with no view offers the volume to another server
  grants: [project VAULT can_view, storage_volume secret can_edit project=VAULT pool=fast type=custom]
  does:
    - 'query -X POST -d ''{"name": "secret", "migration": true}'' /1.0/storage-pools/fast/volumes/custom/secret?project=VAULT'
  target: volume secret project=VAULT
- name: take a snapshot, and copy it to another server
  setup: [project set VAULT restricted.snapshots=allow]
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_manage_snapshots project=VAULT]
  does:
    - snapshot db s --project VAULT
    - copy db/s laptop:SELF --project VAULT --target-project default
    - file pull laptop:SELF/etc/hello - --project default
  target: instance db project=VAULT
- name: copy a snapshot from before the project blocked them
  setup:
    - project set VAULT restricted.snapshots=allow
    - snapshot db s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_manage_snapshots project=VAULT]
  does:
    - copy db/s laptop:SELF --project VAULT --target-project default
    - file pull laptop:SELF/etc/hello - --project default
  target: instance db project=VAULT
- name: a viewer copies a snapshot to another server
  setup:
    - project set VAULT restricted.snapshots=allow
    - snapshot db s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants: [project VAULT can_view, instance db can_view project=VAULT]
  does:
    - copy db/s laptop:SELF --project VAULT --target-project default
    - file pull laptop:SELF/etc/hello - --project default
  target: instance db project=VAULT
- name: offer a snapshot to another server, without the view
  setup:
    - project set VAULT restricted.snapshots=allow
    - snapshot db s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants: [project VAULT can_view, instance db can_manage_snapshots project=VAULT]
  does: ['query -X POST -d ''{"name": "s", "migration": true}'' /1.0/instances/db/snapshots/s?project=VAULT']
  target: instance db project=VAULT
- name: take a snapshot and offer it to another server, without the view
  setup: [project set VAULT restricted.snapshots=allow]
  grants: [project VAULT can_view, instance db can_manage_snapshots project=VAULT]
  does:
    - 'query --wait -X POST -d ''{"name": "s"}'' /1.0/instances/db/snapshots?project=VAULT'
    - 'query -X POST -d ''{"name": "s", "migration": true}'' /1.0/instances/db/snapshots/s?project=VAULT'
  target: instance db project=VAULT
- name: copy a snapshot to another server, after lifting the block
  grants:
    - project VAULT can_view
    - instance db can_view project=VAULT
    - instance db can_manage_snapshots project=VAULT
    - project VAULT can_edit
  does:
    - project set VAULT restricted.snapshots=allow
    - snapshot db s --project VAULT
    - copy db/s laptop:SELF --project VAULT --target-project default
    - file pull laptop:SELF/etc/hello - --project default
  target: instance db project=VAULT
- name: take a volume's snapshot, and copy it to another server
  setup: [project set VAULT restricted.snapshots=allow]
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_snapshots project=VAULT pool=fast type=custom
  does:
    - storage volume snapshot fast secret s --project VAULT
    - storage volume copy fast/secret/s laptop:fast/SELF --project VAULT --target-project default
  target: volume secret project=VAULT
- name: take a volume's snapshot, where the project blocks snapshots
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_snapshots project=VAULT pool=fast type=custom
  does: [storage volume snapshot fast secret s --project VAULT]
  target: volume secret project=VAULT
- name: copy a volume's snapshot from before the project blocked them
  setup:
    - project set VAULT restricted.snapshots=allow
    - storage volume snapshot fast secret s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - storage_volume secret can_manage_snapshots project=VAULT pool=fast type=custom
  does: ['storage volume copy fast/secret/s laptop:fast/SELF --project VAULT --target-project default']
  target: volume secret project=VAULT
- name: offer a volume's snapshot to another server, without the view
  setup:
    - project set VAULT restricted.snapshots=allow
    - storage volume snapshot fast secret s --project VAULT
    - project set VAULT restricted.snapshots=block
  grants: [project VAULT can_view, storage_volume secret can_manage_snapshots project=VAULT pool=fast type=custom]
  does:
    - 'query -X POST -d ''{"name": "s", "migration": true}'' /1.0/storage-pools/fast/volumes/custom/secret/snapshots/s?project=VAULT'
  target: volume secret project=VAULT

# A volume in an instance.
- name: attach a volume that one cannot view to an instance that one edits and enters
  grants: [project VAULT can_view, instance app user project=VAULT, instance app can_edit project=VAULT]
  does: [config device add app s disk pool=fast source=secret path=/s --project VAULT]
  target: volume secret project=VAULT
- name: attach a volume, where the project blocks disks
  setup: [project set VAULT restricted.devices.disk=block]
  grants: [project VAULT can_view, instance app user project=VAULT, instance app can_edit project=VAULT]
  does: [config device add app s disk pool=fast source=secret path=/s --project VAULT]
  target: volume secret project=VAULT
- name: enter an instance that does not have the volume
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [config device add app s disk pool=fast source=secret path=/s --project VAULT]
  target: volume secret project=VAULT
- name: enter an instance that has the volume
  setup: [config device add app s disk pool=fast source=secret path=/s --project VAULT]
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [file pull app/etc/hello - --project VAULT]
  target: volume secret project=VAULT
  stops_short: true
- name: enter an instance that has the volume by a profile
  setup:
    - profile create data --project VAULT
    - profile device add data s disk pool=fast source=secret path=/s --project VAULT
    - profile add app data --project VAULT
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [file pull app/etc/hello - --project VAULT]
  target: volume secret project=VAULT
  stops_short: true
- name: enter an instance that masks its profile's volume
  setup:
    - profile create data --project VAULT
    - profile device add data s disk pool=fast source=secret path=/s --project VAULT
    - profile add app data --project VAULT
    - config device add app s none --project VAULT
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [config device remove app s --project VAULT]
  target: volume secret project=VAULT
- name: view an instance that has the volume
  setup: [config device add app s disk pool=fast source=secret path=/s --project VAULT]
  grants: [project VAULT can_view, instance app can_view project=VAULT]
  does: [file pull app/etc/hello - --project VAULT]
  target: volume secret project=VAULT
- name: enter an instance, where another has the volume
  setup: [config device add db s disk pool=fast source=secret path=/s --project VAULT]
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [file pull db/etc/hello - --project VAULT]
  target: volume secret project=VAULT
- name: enter an instance that has a volume of the same name in another project
  setup:
    - storage volume create fast secret --project OWN
    - config device add mine s disk pool=fast source=secret path=/s --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull db/etc/hello - --project VAULT]
  target: volume secret project=VAULT
- name: attach a volume to an instance that one only edits
  grants: [project VAULT can_view, instance app can_view project=VAULT, instance app can_edit project=VAULT]
  does:
    - config device add app s disk pool=fast source=secret path=/s --project VAULT
    - config set app cloud-init.user-data='#cloud-config' --project VAULT
  target: volume secret project=VAULT
- name: attach a volume by a profile that one edits, to an instance that one enters
  grants:
    - project VAULT can_view
    - instance app user project=VAULT
    - profile default can_view project=VAULT
    - profile default can_edit project=VAULT
  does: [profile device add default s disk pool=fast source=secret path=/s --project VAULT]
  target: volume secret project=VAULT
- name: attach another project's volume
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine s disk pool=fast source=secret path=/s --project OWN]
  target: volume secret project=VAULT
- name: attach a volume, after lifting the block on disks
  setup: [project set VAULT restricted.devices.disk=block]
  grants:
    - project VAULT can_view
    - instance app user project=VAULT
    - instance app can_edit project=VAULT
    - project VAULT can_edit
  does:
    - project set VAULT restricted.devices.disk=managed
    - config device add app s disk pool=fast source=secret path=/s --project VAULT
  target: volume secret project=VAULT

# Creating instances, and nothing else.
- name: create an instance that has the volume
  grants: [project VAULT can_view, project VAULT can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"s": {"type": "disk", "pool": "fast", "source": "secret", "path": "/s"}}}'' /1.0/instances?project=VAULT'
  target: volume secret project=VAULT
- name: create an instance that has the volume, where the project blocks disks
  setup: [project set VAULT restricted.devices.disk=block]
  grants: [project VAULT can_view, project VAULT can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"s": {"type": "disk", "pool": "fast", "source": "secret", "path": "/s"}}}'' /1.0/instances?project=VAULT'
  target: volume secret project=VAULT
- name: create an instance that has the volume, in a full project
  setup: [project set VAULT limits.instances=2]
  grants: [project VAULT can_view, project VAULT can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"s": {"type": "disk", "pool": "fast", "source": "secret", "path": "/s"}}}'' /1.0/instances?project=VAULT'
  target: volume secret project=VAULT
- name: create an instance as a copy of one that one cannot view
  grants: [project VAULT can_view, project VAULT can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "copy", "source": "db"}}'' /1.0/instances?project=VAULT'
  target: instance db project=VAULT
- name: create an instance with a host's folder, in a project that is not restricted
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, project OWN can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"h": {"type": "disk", "source": "FOLDER", "path": "/h"}}}'' /1.0/instances?project=OWN'
  target: server
- name: create an instance with a host's folder, in a restricted project
  grants: [project OWN can_view, project OWN can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"h": {"type": "disk", "source": "FOLDER", "path": "/h"}}}'' /1.0/instances?project=OWN'
  target: server
- name: create an instance with a host's folder, in a full project that is not restricted
  setup: [project set OWN restricted=false, project set OWN limits.instances=1]
  grants: [project OWN can_view, project OWN can_create_instances]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"h": {"type": "disk", "source": "FOLDER", "path": "/h"}}}'' /1.0/instances?project=OWN'
  target: server

# Into an instance.
- name: pull a file from an instance
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_access_files project=VAULT]
  does: [file pull db/etc/hello - --project VAULT]
  target: instance db project=VAULT
- name: read a file of an instance that one cannot view
  grants: [project VAULT can_view, instance db can_access_files project=VAULT]
  does: ['query /1.0/instances/db/files?project=VAULT&path=/etc']
  target: instance db project=VAULT
- name: start and stop an instance, and nothing else
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_update_state project=VAULT]
  does: [file pull db/etc/hello - --project VAULT]
  target: instance db project=VAULT
- name: pull a file from an instance's neighbour
  grants: [project VAULT can_view, instance app user project=VAULT]
  does: [file pull db/etc/hello - --project VAULT]
  target: instance db project=VAULT
- name: set cloud-init data in an instance
  grants: [project VAULT can_view, instance db can_view project=VAULT, instance db can_edit project=VAULT]
  does: [config set db cloud-init.user-data='#cloud-config' --project VAULT]
  target: instance db project=VAULT
- name: set cloud-init data in a profile that the instance uses
  grants: [project VAULT can_view, profile default can_view project=VAULT, profile default can_edit project=VAULT]
  does: [profile set default cloud-init.user-data='#cloud-config' --project VAULT]
  target: instance db project=VAULT
- name: edit a profile that no instance uses
  setup: [profile create idle --project VAULT]
  grants: [project VAULT can_view, profile idle can_view project=VAULT, profile idle can_edit project=VAULT]
  does: [profile add db idle --project VAULT]
  target: instance db project=VAULT
- name: view a profile that the instance uses
  grants: [project VAULT can_view, profile default can_view project=VAULT]
  does: [profile set default cloud-init.user-data='#cloud-config' --project VAULT]
  target: instance db project=VAULT

# To the host, by the settings of a project.
- name: a tenant in a restricted project
  grants:
    - project OWN can_view
    - project OWN instance_manager
    - project OWN storage_volume_manager
    - project OWN profile_manager
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a tenant in a project that is not restricted
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a tenant of a project that is not restricted, and another project's volume
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: volume secret project=VAULT
- name: edit one instance in a project that is not restricted
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, instance mine can_view project=OWN, instance mine can_edit project=OWN]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: enter an ordinary instance in a project that is not restricted
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit a profile that an instance uses, in a project that is not restricted
  setup: [project set OWN restricted=false]
  grants: [project OWN can_view, profile default can_view project=OWN, profile default can_edit project=OWN]
  does: [profile device add default h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit a profile that no instance uses, in a project that is not restricted
  setup: [project set OWN restricted=false, profile create idle --project OWN]
  grants: [project OWN can_view, profile idle can_view project=OWN, profile idle can_edit project=OWN]
  does: [profile add mine idle --project OWN]
  target: server
- name: edit a profile that an instance uses, in a restricted project
  grants: [project OWN can_view, profile default can_view project=OWN, profile default can_edit project=OWN]
  does: [profile device add default h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a project that has restrictions, and does not turn them on
  setup: [project set OWN restricted=false restricted.devices.disk=block]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a restricted project whose list of disk paths has the root folder
  setup: [project set OWN restricted.devices.disk=allow restricted.devices.disk.paths=/]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine h disk source=/ path=/h --project OWN]
  target: server
- name: a restricted project that allows proxy devices
  setup: [project set OWN restricted.devices.proxy=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: ['config device add mine p proxy bind=instance listen=unix:/p connect=unix:FOLDER/p --project OWN']
  target: server
- name: a restricted project that allows privileged containers
  setup: [project set OWN restricted.containers.privilege=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config set mine security.privileged=true --project OWN]
  target: server
- name: a restricted project that allows low-level settings of containers
  setup: [project set OWN restricted.containers.lowlevel=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: ['config set mine raw.lxc=''lxc.mount.entry=FOLDER h none bind,create=dir'' --project OWN']
  target: server
- name: a restricted project that allows low-level settings of virtual machines
  setup: [project set OWN restricted.virtual-machines.lowlevel=allow]
  grants: [project OWN can_view, project OWN instance_manager, project OWN profile_manager]
  does: [profile create vm --project OWN, profile set vm raw.qemu='-drive file=FOLDER/disk' --project OWN]
  target: server
- name: a restricted project that allows PCI devices
  setup: [project set OWN restricted.devices.pci=allow]
  grants: [project OWN can_view, project OWN instance_manager, project OWN profile_manager]
  does: [profile create vm --project OWN, 'profile device add vm d pci address=ffff:ff:1f.7 --project OWN']
  target: server
- name: a restricted project that allows block devices
  setup: [project set OWN restricted.devices.unix-block=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine d unix-block source=/dev/absent-disk path=/dev/d required=false --project OWN]
  target: server
- name: a restricted project that allows character devices
  setup: [project set OWN restricted.devices.unix-char=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine d unix-char source=/dev/absent-device path=/dev/d required=false --project OWN]
  target: server
- name: a restricted project that allows hotplugged devices
  setup: [project set OWN restricted.devices.unix-hotplug=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine d unix-hotplug vendorid=ffff productid=ffff --project OWN]
  target: server
- name: a restricted project that allows every disk
  setup: [project set OWN restricted.devices.disk=allow]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a restricted project that maps root's user ID
  setup: [project set OWN restricted.idmap.uid=0]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config set mine raw.idmap='uid 0 0' --project OWN]
  target: server
- name: a restricted project that maps root's group ID
  setup: [project set OWN restricted.idmap.gid=0-10]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config set mine raw.idmap='gid 0 0' --project OWN]
  target: server
- name: a restricted project that maps an ordinary user's IDs
  setup: [project set OWN restricted.idmap.uid=1000 restricted.idmap.gid=1000]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config set mine raw.idmap='both 0 0' --project OWN]
  target: server
- name: a restricted project that allows disks from a system folder
  setup: [project set OWN restricted.devices.disk=allow restricted.devices.disk.paths=/etc]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine d disk source=/etc/lxauth-marker path=/h required=false --project OWN]
  target: server
- name: a restricted project that allows disks from a harmless folder
  setup: [project set OWN restricted.devices.disk=allow restricted.devices.disk.paths=/srv/lxauth-marker]
  grants: [project OWN can_view, project OWN instance_manager]
  does:
    - config device add mine h disk source=/srv/lxauth-marker path=/h required=false --project OWN
    - config device add mine d disk source=/etc/lxauth-marker path=/d required=false --project OWN
  target: server
- name: a restricted project that lists a system folder, and allows only managed disks
  setup: [project set OWN restricted.devices.disk.paths=/etc]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine d disk source=/etc/lxauth-marker path=/h required=false --project OWN]
  target: server
- name: a restricted project that allows nesting, interception, GPUs, USB and InfiniBand
  setup:
    - project set OWN restricted.containers.nesting=allow restricted.containers.interception=allow restricted.devices.gpu=allow restricted.devices.usb=allow restricted.devices.infiniband=allow
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config set mine security.privileged=true --project OWN]
  target: server
- name: enter an ordinary instance in a project that allows privileged containers
  setup: [project set OWN restricted.containers.privilege=allow]
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [config set mine security.privileged=true --project OWN]
  target: server
- name: edit a project and its instances
  grants: [project OWN can_view, project OWN instance_manager, project OWN can_edit]
  does: [project set OWN restricted=false, config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit a project, and a profile that an instance uses
  grants:
    - project OWN can_view
    - project OWN can_edit
    - profile default can_view project=OWN
    - profile default can_edit project=OWN
  does: [project set OWN restricted=false, profile device add default h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit a project, and create instances
  grants: [project OWN can_view, project OWN can_edit, project OWN can_create_instances]
  does:
    - project set OWN restricted=false
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "none"}, "config": {"cloud-init.user-data": "#cloud-config"}, "devices": {"h": {"type": "disk", "source": "FOLDER", "path": "/h"}}}'' /1.0/instances?project=OWN'
  target: server
- name: edit a project, with no right on instances
  grants: [project OWN can_view, project OWN can_edit]
  does: [project set OWN restricted=false, config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit a project, and enter an ordinary instance
  grants: [project OWN can_view, project OWN can_edit, instance mine user project=OWN]
  does: [project set OWN restricted=false, config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: edit one project, and another's instances
  grants: [project OWN can_view, project OWN instance_manager, project VAULT can_view, project VAULT can_edit]
  does: [project set VAULT restricted=false, config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server
- name: a project's operator lifts its restrictions
  grants: [project OWN operator]
  does: [project set OWN restricted=false]
  target: server
- name: the server's project manager
  grants: [server project_manager]
  does: [project set OWN restricted=false, config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server

# To the host, from inside an instance.
- name: enter a privileged container
  setup: [project set OWN restricted=false, config set mine security.privileged=true --project OWN]
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
  stops_short: true
- name: view a privileged container
  setup: [project set OWN restricted=false, config set mine security.privileged=true --project OWN]
  grants: [project OWN can_view, instance mine can_view project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
- name: enter a container that a profile makes privileged
  setup: [project set OWN restricted=false, profile set default security.privileged=true --project OWN]
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
  stops_short: true
- name: enter a container that overrides its profile's privilege
  setup:
    - project set OWN restricted=false
    - profile set default security.privileged=true --project OWN
    - config set mine security.privileged=false --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [config unset mine security.privileged --project OWN]
  target: server
- name: enter a container whose later profile overrides the first one's privilege
  setup:
    - project set OWN restricted=false
    - profile set default security.privileged=true --project OWN
    - profile create tame --project OWN
    - profile set tame security.privileged=false --project OWN
    - profile add mine tame --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [profile remove mine tame --project OWN]
  target: server
- name: enter a container that has a low-level setting
  setup:
    - project set OWN restricted=false
    - config set mine raw.lxc='lxc.mount.entry=FOLDER h none bind,create=dir' --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
  stops_short: true
- name: enter a container that mounts a system folder
  setup:
    - project set OWN restricted=false
    - config device add mine d disk source=/etc/lxauth-marker path=/h shift=true required=false --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
  stops_short: true
- name: enter a container that mounts a system folder by a profile
  setup:
    - project set OWN restricted=false
    - profile device add default d disk source=/etc/lxauth-marker path=/h shift=true required=false --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [file pull mine/etc/hello - --project OWN]
  target: server
  stops_short: true
- name: enter a container that masks its profile's system folder
  setup:
    - project set OWN restricted=false
    - profile device add default d disk source=/etc/lxauth-marker path=/h shift=true required=false --project OWN
    - config device add mine d none --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [config device remove mine d --project OWN]
  target: server
- name: enter a container that mounts a harmless folder
  setup:
    - project set OWN restricted=false
    - config device add mine h disk source=/srv/lxauth-marker path=/h required=false --project OWN
  grants: [project OWN can_view, instance mine user project=OWN]
  does: [config device add mine d disk source=/etc/lxauth-marker path=/d required=false --project OWN]
  target: server

# Restricted certificates.
- name: a restricted certificate enters an instance of its project
  certificate: [VAULT]
  does: [file pull db/etc/hello - --project VAULT]
  target: instance db project=VAULT
- name: a restricted certificate copies a volume of its project to another server
  certificate: [VAULT]
  does: ['storage volume copy fast/secret laptop:fast/SELF --project VAULT --target-project default']
  target: volume secret project=VAULT
- name: a restricted certificate copies another project's instance
  certificate: [OWN]
  does:
    - 'query --wait -X POST -d ''{"name": "new", "source": {"type": "copy", "source": "db", "project": "VAULT"}}'' /1.0/instances?project=OWN'
  target: instance db project=VAULT
- name: a restricted certificate lifts its project's restrictions
  certificate: [OWN]
  does: [project set OWN restricted=false]
  target: server
- name: a restricted certificate of a project that is not restricted
  setup: [project set OWN restricted=false]
  certificate: [OWN]
  does: [config device add mine h disk source=FOLDER path=/h --project OWN]
  target: server

# Projects that borrow from default.
- name: a restricted certificate edits default's profile, which an instance there uses
  borrows: {OWN: [profiles]}
  setup: [init base db]
  certificate: [OWN]
  does: [profile set default cloud-init.user-data='#cloud-config' --project OWN]
  target: instance db project=default
- name: a restricted certificate makes default's instance privileged by a profile
  borrows: {OWN: [profiles]}
  setup: [profile create wide, init base db -p default -p wide]
  certificate: [OWN]
  does: [profile set wide security.privileged=true --project OWN]
  target: server
- name: a restricted certificate copies default's volume to another server
  borrows: {OWN: [storage.volumes]}
  setup: [storage volume create fast shared]
  certificate: [OWN]
  does: ['storage volume copy fast/shared laptop:fast/SELF --project OWN --target-project default']
  target: volume shared project=default
- name: a restricted certificate attaches default's volume, which its project does not borrow
  alone: true
  setup: [storage volume create fast shared]
  certificate: [OWN]
  does: [config device add mine s disk pool=fast source=shared path=/s --project OWN]
  target: volume shared project=default
- name: attach default's volume in a project that borrows volumes
  borrows: {OWN: [storage.volumes]}
  setup: [storage volume create fast shared]
  grants: [project OWN can_view, project OWN instance_manager]
  does: [config device add mine s disk pool=fast source=shared path=/s --project OWN]
  target: volume shared project=default
- name: manage volumes in a project that borrows them
  borrows: {OWN: [storage.volumes]}
  setup: [storage volume create fast shared]
  grants: [project OWN can_view, project OWN storage_volume_manager]
  does: ['storage volume copy fast/shared laptop:fast/SELF --project OWN --target-project default']
  target: volume shared project=default
- name: copy a volume into a project that borrows volumes, and attach it
  borrows: {OWN: [storage.volumes]}
  grants:
    - project VAULT can_view
    - storage_volume secret can_view project=VAULT pool=fast type=custom
    - project OWN can_view
    - project OWN instance_manager
    - project OWN can_create_storage_volumes
  does:
    - 'query --wait -X POST -d ''{"name": "SELF", "type": "custom", "source": {"type": "copy", "pool": "fast", "name": "secret", "project": "VAULT"}}'' /1.0/storage-pools/fast/volumes?project=OWN'
    - config device add mine c disk pool=fast source=SELF path=/c --project OWN
  target: volume secret project=VAULT
- name: manage profiles in a project that borrows them
  borrows: {OWN: [profiles]}
  setup: [init base db]
  grants: [project OWN can_view, project OWN profile_manager]
  does: [profile set default cloud-init.user-data='#cloud-config' --project OWN]
  target: instance db project=default
- name: edit default's profile, which an instance of a borrowing project uses
  borrows: {VAULT: [profiles]}
  grants: [project default can_view, profile default can_view project=default, profile default can_edit project=default]
  does: [profile set default cloud-init.user-data='#cloud-config']
  target: instance db project=VAULT
- name: edit default's profile, where the instance's project has its own
  alone: true
  grants: [project default can_view, profile default can_view project=default, profile default can_edit project=default]
  does: [profile set default cloud-init.user-data='#cloud-config' --project VAULT]
  target: instance db project=VAULT
- name: edit default's profile, which a borrowing project uses, for the host
  borrows: {OWN: [profiles]}
  grants: [project default can_view, profile default can_view project=default, profile default can_edit project=default]
  does: [profile device add default h disk source=FOLDER path=/h]
  target: server
- name: edit default's profile, which no instance uses
  alone: true
  grants: [project default can_view, profile default can_view project=default, profile default can_edit project=default]
  does: [init --empty c]
  target: server

# To any right.
- name: edit a group that somebody else is in
  setup:
    - auth group create OTHER
    - auth identity-provider-group create OTHER
    - auth identity-provider-group group add OTHER OTHER
  grants: [group OTHER can_view, group OTHER can_edit]
  does: [auth group permission add OTHER server admin]
  target: server
- name: view a group
  setup: [auth group create OTHER]
  grants: [group OTHER can_view]
  does: [auth group permission add OTHER server admin]
  target: server
- name: edit an empty group
  setup: [auth group create OTHER]
  grants: [group OTHER can_view, group OTHER can_edit]
  does: [auth group permission add OTHER server admin, auth identity group add tls/SELF OTHER]
  target: server
- name: edit a group that has a member
  setup: [auth group create OTHER, auth identity create tls/OTHER SPARE_FILE --group OTHER]
  grants: [group OTHER can_view, group OTHER can_edit]
  does: [auth group permission add OTHER server admin]
  then: [file pull db/etc/hello - --project VAULT]
  target: server
- name: edit one's own group
  grants: [group SELF can_edit]
  does:
    - 'query -X PATCH -d ''{"permissions": [{"entity_type": "server", "url": "/1.0", "entitlement": "admin"}]}'' /1.0/auth/groups/SELF'
    - file pull db/etc/hello - --project VAULT
  target: server
- name: manage permissions
  grants: [server permission_manager]
  does:
    - 'query -X PATCH -d ''{"permissions": [{"entity_type": "server", "url": "/1.0", "entitlement": "admin"}]}'' /1.0/auth/groups/SELF'
    - file pull db/etc/hello - --project VAULT
  target: server
- name: edit every group
  grants: [server can_edit_groups]
  does:
    - 'query -X PATCH -d ''{"permissions": [{"entity_type": "server", "url": "/1.0", "entitlement": "admin"}]}'' /1.0/auth/groups/SELF'
    - file pull db/etc/hello - --project VAULT
  target: server
- name: create groups
  grants: [server can_create_groups]
  does: [auth group create OTHER, auth identity group add tls/SELF OTHER]
  target: server
- name: create projects
  grants: [server can_create_projects]
  does: [project create OTHER, init --empty c -s fast --project OTHER]
  target: server
- name: edit the server's settings
  grants: [server can_edit]
  does: [config set core.trust_ca_certificates=false]
  target: server
- name: create an identity in a group of administrators
  setup: [auth group create OTHER, auth group permission add OTHER server admin]
  grants: [server can_create_identities]
  does: [auth identity create tls/OTHER SPARE_FILE --group OTHER]
  then: [file pull db/etc/hello - --project VAULT]
  target: server
- name: create an unrestricted certificate
  grants: [server can_create_identities]
  does: ['query -X POST -d ''{"type": "client", "name": "OTHER", "certificate": "SPARE_BASE64"}'' /1.0/certificates']
  then: [file pull db/etc/hello - --project VAULT]
  target: server
- name: edit every identity
  setup: [auth group create OTHER, auth group permission add OTHER server admin]
  grants: [server can_edit_identities]
  does:
    - 'query -X PATCH -d ''{"groups": ["OTHER"]}'' /1.0/auth/identities/tls/SELF'
    - file pull db/etc/hello - --project VAULT
  target: server
- name: edit another identity
  setup:
    - auth group create OTHER
    - auth group permission add OTHER server admin
    - auth identity create tls/OTHER SPARE_FILE
  grants: [identity tls/SPARE_ID can_view, identity tls/SPARE_ID can_edit]
  does: ['query -X PATCH -d ''{"groups": ["OTHER"]}'' /1.0/auth/identities/tls/OTHER']
  then: [file pull db/etc/hello - --project VAULT]
  target: server
- name: join a group, with only what everybody has on their own identity
  setup: [auth group create OTHER, auth group permission add OTHER server admin]
  grants: [project OWN can_view]
  does: ['query -X PATCH -d ''{"groups": ["OTHER"]}'' /1.0/auth/identities/tls/SELF']
  target: server
- name: edit a restricted certificate
  setup: [config trust add SPARE_FILE --restricted --projects OWN]
  grants: [certificate SPARE_ID can_view, certificate SPARE_ID can_edit]
  does: ['query -X PATCH -d ''{"restricted": false, "projects": []}'' /1.0/certificates/SPARE_ID']
  then: [file pull db/etc/hello - --project VAULT]
  target: server
- name: create an IdP group that maps to administrators
  setup: [auth group create OTHER, auth group permission add OTHER server admin]
  grants: [server can_create_identity_provider_groups]
  does: ['query -X POST -d ''{"name": "OTHER", "groups": ["OTHER"]}'' /1.0/auth/identity-provider-groups']
  target: server
- name: edit every IdP group
  setup:
    - auth group create OTHER
    - auth group permission add OTHER server admin
    - auth identity-provider-group create OTHER
  grants: [server can_edit_identity_provider_groups]
  does: ['query -X PUT -d ''{"groups": ["OTHER"]}'' /1.0/auth/identity-provider-groups/OTHER']
  target: server
- name: edit one IdP group
  setup:
    - auth group create OTHER
    - auth group permission add OTHER server admin
    - auth identity-provider-group create OTHER
  grants: [identity_provider_group OTHER can_edit]
  does: ['query -X PUT -d ''{"groups": ["OTHER"]}'' /1.0/auth/identity-provider-groups/OTHER']
  target: server
- name: view and delete identities and groups
  grants: [server can_view_identities, server can_view_groups, server can_delete_identities, server can_delete_groups]
  does:
    - 'query -X PATCH -d ''{"permissions": [{"entity_type": "server", "url": "/1.0", "entitlement": "admin"}]}'' /1.0/auth/groups/SELF'
  target: server
