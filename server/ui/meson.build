# The console's files, built into the program.
