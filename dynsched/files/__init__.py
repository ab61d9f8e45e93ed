"""Problems and results on disk."""

from dynsched.files.documents import load, problem_keys, read_result, write_result
from dynsched.files.text import FilePath

__all__ = ["FilePath", "load", "problem_keys", "read_result", "write_result"]
