import three_ramps  # which calls traci.start

three_ramps.main("metaline")
