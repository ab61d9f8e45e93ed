"""Problems and their answers as validated data that knows no solver."""
