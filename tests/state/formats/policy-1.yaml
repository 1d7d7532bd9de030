groups:
  g:
    permissions: [project web can_view, instance app user project=web]
    idp_groups: eng
expect:
  - allowed oidc/a@example.com instance app exec project=web
  - denied oidc/a@example.com instance db can_view project=web
  - allowed tls/old network br0 can_edit project=lab
