<launch>
  <!-- A receiver on a serial or USB port, configured in RAM by ubx_source. -->
  <arg name="namespace" default="" description="Namespace of both nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="port" default="/dev/ttyACM0" description="Serial device"/>
  <arg name="baud" default="38400" description="The receiver's baud rate; ignored on USB"/>
  <arg name="measurement_rate_hz" default="1.0" description="Epochs per second"/>
  <arg name="interface" default="auto" description="The receiver's port: auto, usb, uart1 or uart2"/>
  <arg name="configure" default="true" description="Turn RAWX and SFRBX on"/>
  <arg name="keep_nmea" default="false" description="Leave NMEA on, even on a slow UART"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <node pkg="lqlc_ros" exec="ubx_source" name="ubx_source" namespace="$(var namespace)" output="screen">
      <param name="port" value="$(var port)" type="str"/>
      <param name="baud" value="$(var baud)"/>
      <param name="measurement_rate_hz" value="$(var measurement_rate_hz)"/>
      <param name="interface" value="$(var interface)"/>
      <param name="configure" value="$(var configure)"/>
      <param name="keep_nmea" value="$(var keep_nmea)"/>
    </node>
    <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="input.topic" value="ubx_stream"/>
    </node>
  </group>
</launch>
