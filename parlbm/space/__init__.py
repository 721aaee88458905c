"""Discretisations in space. A basis says what a derivative is, and the operators of the model are built from that."""
