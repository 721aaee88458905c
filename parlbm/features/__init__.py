"""What a run can have besides the bare fluid. Each folder is one feature, behind the protocol in protocol.py."""
