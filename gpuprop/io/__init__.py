"""Files in and out. A format is one module; `fields` and `tracks` choose among them by a file's content."""
