<launch>
  <!-- From a receiver, wheel odometry, an IMU or a heading, and optional corrections to map -> odom. See docs/fusion.md. -->
  <arg name="namespace" default="" description="Namespace of all nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc; the topics, imu.inertial and publish_tf come from the arguments"/>
  <arg name="odom_topic" default="odom" description="Wheel odometry; none for a vehicle that has only an IMU or a heading"/>
  <arg name="imu_topic" default="" description="An IMU; if empty, none. Without imu_inertial, its yaw rate replaces the odometry's"/>
  <arg name="imu_inertial" default="false" description="true to use all six axes of imu_topic, for attitude and through outages"/>
  <arg name="heading_topic" default="" description="A second antenna's or a compass's heading; if empty, none"/>
  <arg name="publish_tf" default="true" description="false if another node publishes map -> odom"/>
  <arg name="port" default="" description="The receiver's serial device; if empty, the node finds a running driver"/>
  <arg name="baud" default="38400" description="The receiver's baud rate; ignored on USB"/>
  <arg name="measurement_rate_hz" default="1.0" description="Epochs per second"/>
  <arg name="interface" default="auto" description="The receiver's port: auto, usb, uart1 or uart2"/>
  <arg name="configure" default="true" description="Turn RAWX and SFRBX on"/>
  <arg name="corrections_topic" default="" description="A base station's RTCM 3; if empty, none"/>
  <arg name="ntrip_host" default="" description="A caster to take corrections from instead. Log in with NTRIP_USERNAME and NTRIP_PASSWORD"/>
  <arg name="ntrip_port" default="2101" description="The caster's TCP port"/>
  <arg name="ntrip_mountpoint" default="" description="The caster's stream, in RTCM 3"/>
  <arg name="rviz" default="false" description="Start RViz"/>
  <arg name="use_sim_time" default="" description="true to follow /clock; if empty, as the parameters say"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <!-- The command line cannot pass an empty value. -->
    <let name="odom_topic" value="" if="$(eval &quot;'$(var odom_topic)' == 'none'&quot;)"/>
    <let name="has_caster" value="$(eval &quot;'$(var ntrip_host)' != ''&quot;)"/>
    <let name="corrections_topic" value="ntrip_client/rtcm" if="$(var has_caster)"/>
    <group if="$(var has_caster)">
      <include file="$(dirname)/ntrip.launch.xml">
        <arg name="host" value="$(var ntrip_host)"/>
        <arg name="port" value="$(var ntrip_port)"/>
        <arg name="mountpoint" value="$(var ntrip_mountpoint)"/>
        <arg name="device" value=""/>
        <arg name="start_lqlc" value="false"/>
      </include>
    </group>
    <node if="$(eval &quot;'$(var port)' != ''&quot;)" pkg="lqlc_ros" exec="ubx_source" name="ubx_source" namespace="$(var namespace)" output="screen">
      <param name="port" value="$(var port)" type="str"/>
      <param name="baud" value="$(var baud)"/>
      <param name="measurement_rate_hz" value="$(var measurement_rate_hz)"/>
      <param name="interface" value="$(var interface)"/>
      <param name="configure" value="$(var configure)"/>
    </node>
    <!-- Unless the argument is given, the parameter file or a parent decides. -->
    <let name="clock_is_given" value="$(eval &quot;'$(var use_sim_time)' != ''&quot;)"/>
    <node if="$(var clock_is_given)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="odometry.topic" value="$(var odom_topic)" type="str"/>
      <param name="imu.topic" value="$(var imu_topic)" type="str"/>
      <param name="imu.inertial" value="$(var imu_inertial)"/>
      <param name="heading.topic" value="$(var heading_topic)" type="str"/>
      <param name="corrections.topic" value="$(var corrections_topic)" type="str"/>
      <param name="publish_tf" value="$(var publish_tf)"/>
    </node>
    <node unless="$(var clock_is_given)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="odometry.topic" value="$(var odom_topic)" type="str"/>
      <param name="imu.topic" value="$(var imu_topic)" type="str"/>
      <param name="imu.inertial" value="$(var imu_inertial)"/>
      <param name="heading.topic" value="$(var heading_topic)" type="str"/>
      <param name="corrections.topic" value="$(var corrections_topic)" type="str"/>
      <param name="publish_tf" value="$(var publish_tf)"/>
    </node>
    <group if="$(var rviz)">
      <set_parameter if="$(var clock_is_given)" name="use_sim_time" value="$(var use_sim_time)"/>
      <node pkg="rviz2" exec="rviz2" name="rviz" namespace="$(var namespace)" args="-d $(find-pkg-share lqlc_ros)/config/lqlc.rviz"/>
    </group>
  </group>
</launch>
