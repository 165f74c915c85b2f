"""From a plant file to a Flowsheet and its one sparse constraint matrix."""
