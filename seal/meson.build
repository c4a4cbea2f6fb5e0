sources += files(
  'barrier.c',
  'keyring.c',
  'root_key.c',
  'shamir.c',
)
