"""The readers behind `open_recording`: one for each kind of source."""
