"""What all solvers share: the measurements, the space of scenes and its frame, and the EKF."""
