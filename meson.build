project(
  'coffer',
  'c',
  version: '0.1.0',
  meson_version: '>= 1.0',
  default_options: [
    'c_std=c17',
    'buildtype=debugoptimized',
    'warning_level=2',
    'werror=true',
    'b_pie=true',
    'b_lto=true',
  ],
)

cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DCOFFER_VERSION="@0@"'.format(meson.project_version()),
  '-fvisibility=hidden',
  '-fno-strict-aliasing',
  '-fno-plt',
  '-Wshadow',
  '-Wformat=2',
  '-Wvla',
  '-Wmissing-prototypes',
  '-Wstrict-prototypes',
  '-Wimplicit-fallthrough',
  '-Wno-missing-field-initializers', # tables leave their later columns out
  language: 'c',
)

hardening = ['-fstack-protector-strong', '-fstack-clash-protection', '-fcf-protection=full']
if get_option('optimization') != '0' and get_option('b_sanitize') == 'none'
  hardening += ['-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=3']
endif
add_project_arguments(cc.get_supported_arguments(hardening), language: 'c')
add_project_link_arguments('-Wl,-z,relro,-z,now,-z,noexecstack', language: 'c')

dependencies = [
  dependency('threads'),
  cc.find_library('m'),
  dependency('openssl', version: '>= 3.0.3'),
  dependency('libsodium'),
  dependency('libutf8proc'),
  dependency('lmdb'),
  dependency('libpq'),
  dependency('libcurl'),
  dependency('libpcre2-8', version: '>= 10.40'),
  dependency('libprotobuf-c'),
  dependency('snappy'),
  dependency('zlib'),
  dependency('p11-kit-1', include_type: 'system').partial_dependency(compile_args: true), # its header alone
  dependency('dl'),
  dependency('libh2o-evloop', include_type: 'system'),
]

# Each folder adds its files to `sources`. The order is the layering.
sources = []
subdir('base')
subdir('storage')
subdir('seal')
subdir('api')
subdir('policy')
subdir('auth')
subdir('engines')
subdir('server')
subdir('takeover')
subdir('cli')
subdir('console')

coffer_library = static_library('coffer', sources, dependencies: dependencies)
coffer = declare_dependency(
  link_with: coffer_library,
  sources: generated_headers,
  include_directories: include_directories('.'),
  dependencies: dependencies,
)

program = executable('coffer', 'cli/main.c', dependencies: coffer, install: true)

subdir('packaging')
subdir('tests/unit')
subdir('tests/faults')
subdir('tests/fuzz')

# The tests build this module with values of their own. The target tells clang-tidy how it compiles.
shared_module(
  'faulty',
  'tests/rig/faulty_module.c',
  c_args: ['-DFAULTS="faults"', '-DREAL_MODULE="module.so"'],
  dependencies: dependencies,
  build_by_default: false,
)

# Likewise.
shared_module('resolver', 'tests/rig/resolver.c', dependencies: dependencies, build_by_default: false)

# Likewise: its test builds it with clang.
static_library('constant-time', 'tests/guards/constant_time.c', dependencies: dependencies, build_by_default: false)
