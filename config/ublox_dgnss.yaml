# ublox_dgnss with the two messages that lqlc needs. SFRBX needs version 0.7.3 or later.
/**:
  ros__parameters:
    DEVICE_FAMILY: F9P
    FRAME_ID: gps
    CFG_USBOUTPROT_NMEA: false
    CFG_RATE_MEAS: 200  # ms between epochs
    CFG_RATE_NAV: 1
    CFG_MSGOUT_UBX_RXM_RAWX_USB: 1
    CFG_MSGOUT_UBX_RXM_SFRBX_USB: 1
    CFG_MSGOUT_UBX_NAV_PVT_USB: 1  # only for comparison in `lqlc evaluate`
