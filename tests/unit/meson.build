criterion = dependency('criterion', required: false, disabler: true)

unit_sources = files(
)

unit_tests = executable('unit-tests', unit_sources, dependencies: [coffer, criterion], build_by_default: false)
test('unit', unit_tests, timeout: 300)
