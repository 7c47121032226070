"""`quayline replay`: one role alone, on the messages that it received in a recorded run."""
