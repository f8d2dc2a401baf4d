_target_: eqf_torch.systems.Car
lever_arm: [0.0, 0.0, 0.0]   # from the IMU to the antenna, in metres along the axes of the IMU
delay: 0.0                   # seconds by which a fix is older than its time
ahead: null                  # the direction of travel in those axes; null finds it
