# The setting of Li, Yan, Song and Hsu (2026): GPS and BeiDou on L1, one constant scale.
# Their Table 1 has a scale for each of three sites. Use one for both constellations:
#   light urban    9.52
#   medium urban  21.28
#   deep urban    36.33
/**:
  ros__parameters:
    estimator: lqlc
    solver: irls
    constellations: [gps, beidou]
    band_fallback: false
    scale_model: constant
    scale:
      gps: 9.52
      beidou: 9.52
