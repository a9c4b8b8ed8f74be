"""The emulated air: the process that carries samples between the stations."""
