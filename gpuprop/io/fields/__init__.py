"""Files of field maps."""

from gpuprop.io.fields.load import describe_field, load_field, save_field

__all__ = ["describe_field", "load_field", "save_field"]
