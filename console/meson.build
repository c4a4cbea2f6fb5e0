# The console's files, built into the program.
console_files = files(
  'web/api.js',
  'web/chart.css',
  'web/chart.js',
  'web/console.css',
  'web/dialog.js',
  'web/dom.js',
  'web/format.js',
  'web/icon.svg',
  'web/index.html',
  'web/live.js',
  'web/main.js',
  'web/narrow.css',
  'web/pages/access.js',
  'web/pages/barrier.js',
  'web/pages/cluster.js',
  'web/pages/keys.js',
  'web/pages/seals.js',
  'web/pages/sign-in.js',
  'web/pages/transit-actions.js',
  'web/pages/transit-key.js',
  'web/pages/transit.js',
  'web/pages/unseal.js',
  'web/session.js',
  'web/theme.css',
  'web/widgets.js',
)

sources += custom_target(
  input: console_files,
  output: 'files.c',
  command: [find_program('embed.py'), '@OUTPUT@', '@CURRENT_SOURCE_DIR@/web', '@INPUT@'],
)
