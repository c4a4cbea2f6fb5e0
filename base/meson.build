sources += files(
  'file.c',
  'hcl.c',
  'hcl_scan.c',
  'hcl_string.c',
  'hcl_tree.c',
  'http_client.c',
  'http_proxy.c',
)
