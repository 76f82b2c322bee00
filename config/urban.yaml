# The most accurate per-epoch fix among buildings. ~/filtered/fix is better still.
/**:
  ros__parameters:
    # Reflections only lengthen a range, so long ones are trusted less.
    estimator: nlos
    # The lower bands fade independently of L1. In open sky their larger ionospheric
    # delay costs about half a metre.
    second_band: true
