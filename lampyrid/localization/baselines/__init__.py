"""The two earlier SDP methods that the paper compares itself with: SDP-QP and SDP-Graph."""
