sources += files(
  'role_fields.c',
)
