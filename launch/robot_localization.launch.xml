<launch>
  <!-- The node, navsat_transform and an EKF, in one map frame. See docs/fusion.md. -->
  <arg name="namespace" default="" description="Namespace of all nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="fusion_params_file" default="$(find-pkg-share lqlc_ros)/config/robot_localization.yaml" description="Parameter file of the EKF and navsat_transform"/>
  <arg name="fix_topic" default="lqlc/fix" description="lqlc/fix or lqlc/filtered/fix"/>
  <arg name="imu_topic" default="imu/data" description="IMU with an east-north-up heading"/>
  <arg name="odom_topic" default="odom" description="Wheel odometry"/>
  <arg name="use_lqlc_heading" default="false" description="Use lqlc/heading in place of imu_topic, for a robot with no compass"/>
  <arg name="gyro_topic" default="" description="With use_lqlc_heading, an IMU whose yaw rate lqlc uses"/>
  <arg name="imu_inertial" default="false" description="With use_lqlc_heading, true to use all six axes of gyro_topic"/>
  <arg name="start_lqlc" default="true" description="false if another launch file starts it"/>
  <arg name="use_sim_time" default="" description="true to follow /clock; if empty, as the parameters say"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <!-- Unless the argument is given, the parameter file or a parent decides. -->
    <let name="clock_is_given" value="$(eval &quot;'$(var use_sim_time)' != ''&quot;)"/>
    <group if="$(var start_lqlc)">
      <include unless="$(var use_lqlc_heading)" file="$(dirname)/lqlc.launch.xml"/>
      <include if="$(var use_lqlc_heading)" file="$(dirname)/robot.launch.xml">
        <arg name="imu_topic" value="$(var gyro_topic)"/>
        <arg name="imu_inertial" value="$(var imu_inertial)"/>
        <arg name="publish_tf" value="false"/>
      </include>
    </group>
    <let name="heading_topic" value="$(var imu_topic)"/>
    <let name="heading_topic" value="lqlc/heading" if="$(var use_lqlc_heading)"/>
    <node if="$(var clock_is_given)" pkg="robot_localization" exec="navsat_transform_node" name="navsat_transform" namespace="$(var namespace)" output="screen">
      <param from="$(var fusion_params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <remap from="gps/fix" to="$(var fix_topic)"/>
      <remap from="imu" to="$(var heading_topic)"/>
      <remap from="odometry/filtered" to="odometry/global"/>
    </node>
    <node unless="$(var clock_is_given)" pkg="robot_localization" exec="navsat_transform_node" name="navsat_transform" namespace="$(var namespace)" output="screen">
      <param from="$(var fusion_params_file)"/>
      <remap from="gps/fix" to="$(var fix_topic)"/>
      <remap from="imu" to="$(var heading_topic)"/>
      <remap from="odometry/filtered" to="odometry/global"/>
    </node>
    <node if="$(var clock_is_given)" pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
      <param from="$(var fusion_params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
      <param name="odom0" value="$(var odom_topic)"/>
      <param name="imu0" value="$(var heading_topic)"/>
      <remap from="odometry/filtered" to="odometry/global"/>
    </node>
    <node unless="$(var clock_is_given)" pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
      <param from="$(var fusion_params_file)"/>
      <param name="odom0" value="$(var odom_topic)"/>
      <param name="imu0" value="$(var heading_topic)"/>
      <remap from="odometry/filtered" to="odometry/global"/>
    </node>
    <node if="$(var clock_is_given)" pkg="lqlc_ros" exec="datum_relay" name="datum_relay" namespace="$(var namespace)" output="screen">
      <param name="fix_topic" value="$(var fix_topic)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>
    <node unless="$(var clock_is_given)" pkg="lqlc_ros" exec="datum_relay" name="datum_relay" namespace="$(var namespace)" output="screen">
      <param name="fix_topic" value="$(var fix_topic)"/>
    </node>
  </group>
</launch>
