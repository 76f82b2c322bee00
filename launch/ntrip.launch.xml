<launch>
  <!-- RTK with corrections from an NTRIP caster, through the library of the package ntrip_client. See docs/drivers.md. -->
  <arg name="host" description="The caster's name or address, with no http://"/>
  <arg name="mountpoint" description="The caster's stream, in RTCM 3"/>
  <arg name="port" default="2101" description="The caster's TCP port"/>
  <arg name="username" default="$(env NTRIP_USERNAME '')" description="If empty, there is no login"/>
  <arg name="password" default="$(env NTRIP_PASSWORD '')" description="Better given as NTRIP_PASSWORD, which other users cannot see"/>
  <arg name="send_position" default="true" description="Tell the caster where we are, as network services need"/>
  <arg name="client_params_file" default="" description="More parameters of the client, such as ssl and ntrip_version"/>
  <arg name="namespace" default="" description="Namespace of all nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="start_lqlc" default="true" description="false if another launch file starts it"/>
  <arg name="device" default="" description="The receiver's serial device; if empty, the node finds a running driver"/>
  <arg name="baud" default="38400" description="The receiver's baud rate; ignored on USB"/>
  <arg name="measurement_rate_hz" default="1.0" description="Epochs per second"/>
  <arg name="interface" default="auto" description="The receiver's port: auto, usb, uart1 or uart2"/>
  <arg name="configure" default="true" description="Turn RAWX and SFRBX on"/>
  <arg name="correct_receiver" default="false" description="Pass the corrections on to the device too, for its own fix"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <include file="$(dirname)/ntrip_client.launch.py"/>
    <let name="receivers_topic" value=""/>
    <let name="receivers_topic" value="ntrip_client/rtcm" if="$(var correct_receiver)"/>
    <node if="$(eval &quot;'$(var device)' != ''&quot;)" pkg="lqlc_ros" exec="ubx_source" name="ubx_source" namespace="$(var namespace)" output="screen">
      <param name="port" value="$(var device)" type="str"/>
      <param name="baud" value="$(var baud)"/>
      <param name="measurement_rate_hz" value="$(var measurement_rate_hz)"/>
      <param name="interface" value="$(var interface)"/>
      <param name="configure" value="$(var configure)"/>
      <param name="corrections.topic" value="$(var receivers_topic)" type="str"/>
    </node>
    <node if="$(var start_lqlc)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="corrections.topic" value="ntrip_client/rtcm"/>
    </node>
  </group>
</launch>
