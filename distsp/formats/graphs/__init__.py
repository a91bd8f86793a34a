"""Files of multistage problems that are policy graphs: MSPFormat and StochOptFormat."""
