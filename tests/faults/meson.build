# The programs that inject faults.
