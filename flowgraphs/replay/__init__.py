"""Recording a station, and running its receiver again on a recording."""
