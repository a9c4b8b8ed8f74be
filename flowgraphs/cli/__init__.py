"""The ``dstc`` command. Commands import their work when they run, so help is quick."""
