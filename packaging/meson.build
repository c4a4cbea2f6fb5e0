# What `meson install` puts beside the program.
