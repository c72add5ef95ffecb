"""Arrays in files: ``reading`` chooses one, ``stores`` open it lazily, ``writing`` saves one."""
