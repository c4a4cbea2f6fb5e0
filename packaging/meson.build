# What `meson install` puts beside the program. /etc is left to the operator, or to the Debian package.
prefix = get_option('prefix')
data = get_option('datadir')

generated = {
  'coffer.1': [['manual'], get_option('mandir') / 'man1'],
  'coffer': [['completion', 'bash'], data / 'bash-completion/completions'],
  '_coffer': [['completion', 'zsh'], data / (prefix == '/usr' ? 'zsh/vendor-completions' : 'zsh/site-functions')],
  'coffer.fish': [['completion', 'fish'], data / 'fish/vendor_completions.d'],
}
texts = []
foreach name, how : generated
  texts += custom_target(
    name + '-text',
    output: name,
    command: [program, how[0]],
    capture: true,
    install: true,
    install_dir: how[1],
  )
endforeach

# The default target takes twice as long where Criterion is installed, since it holds the unit tests too.
alias_target('installed', program, texts)

configure_file(
  input: 'coffer.service.in',
  output: 'coffer.service',
  configuration: {'bindir': prefix / get_option('bindir')},
  install_dir: 'lib/systemd/system',
)
install_data('coffer.sysusers', rename: 'coffer.conf', install_dir: 'lib/sysusers.d')
install_data('coffer.hcl', install_dir: data / 'coffer')
install_data('make-certificate', install_dir: data / 'coffer')
install_subdir('../docs', strip_directory: true, install_dir: data / 'doc/coffer/docs')
install_data('../README.md', install_dir: data / 'doc/coffer')
