# The simulator's lens, in Kalibr's format: 185° across an image circle of 472 px.
cam0:
  camera_model: pinhole
  intrinsics: [152.0, 152.0, 375.5, 239.5]
  distortion_model: equidistant
  distortion_coeffs: [-0.012, -0.001, 0.0, 0.0]
  resolution: [752, 480]
