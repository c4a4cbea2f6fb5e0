criterion = dependency('criterion', required: false, disabler: true)

unit_sources = files(
  'api/route_test.c',
  'api/view_test.c',
  'auth/jwt_key_table_test.c',
  'auth/jwt_signature_test.c',
  'auth/lifetime_test.c',
  'base/crypto_test.c',
  'base/file_test.c',
  'base/hcl_test.c',
  'base/http_client_test.c',
  'base/json_test.c',
  'base/metrics_test.c',
  'base/template_test.c',
  'base/text_test.c',
  'engines/transit_test.c',
  'policy/acl_test.c',
  'policy/cel_language_test.c',
  'policy/cel_limits_test.c',
  'policy/cel_program_test.c',
  'policy/cel_property_test.c',
  'policy/index_test.c',
  'policy/path_manager_test.c',
  'seal/barrier_test.c',
  'seal/seal_test.c',
  'seal/shamir_test.c',
  'seal/upkeep_test.c',
  'server/call_test.c',
  'server/config_test.c',
  'server/http_test.c',
  'server/listener_config_test.c',
  'server/rate_counters_test.c',
  'server/sweep_test.c',
  'storage/store_test.c',
)

unit_tests = executable('unit-tests', unit_sources, dependencies: [coffer, criterion], build_by_default: false)
test('unit', unit_tests, timeout: 300)
