"""One module or folder to a job. A command's help is its docstring; it returns its last line."""
