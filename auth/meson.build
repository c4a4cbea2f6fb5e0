sources += files(
  'identity/backend.c',
  'identity/document.c',
  'identity/membership.c',
  'identity/records.c',
  'identity/resolve.c',
  'role_fields.c',
)
