<launch>
  <!-- The node, navsat_transform and an EKF for the map frame. See docs/fusion.md. -->
  <arg name="namespace" default="" description="Namespace of all nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="fusion_params_file" default="$(find-pkg-share lqlc_ros)/config/robot_localization.yaml" description="Parameter file of the EKF and navsat_transform"/>
  <arg name="fix_topic" default="lqlc/fix" description="lqlc/fix or lqlc/filtered/fix"/>
  <arg name="imu_topic" default="imu/data" description="IMU with an east-north-up heading"/>
  <arg name="odom_topic" default="odom" description="Wheel odometry"/>
  <arg name="start_lqlc" default="true" description="false if another launch file starts it"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <node if="$(var start_lqlc)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
  <node pkg="robot_localization" exec="navsat_transform_node" name="navsat_transform" namespace="$(var namespace)" output="screen">
    <param from="$(var fusion_params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <remap from="gps/fix" to="$(var fix_topic)"/>
    <remap from="imu" to="$(var imu_topic)"/>
    <remap from="odometry/filtered" to="odometry/global"/>
  </node>
  <node pkg="robot_localization" exec="ekf_node" name="ekf_map" namespace="$(var namespace)" output="screen">
    <param from="$(var fusion_params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
    <param name="odom0" value="$(var odom_topic)"/>
    <param name="imu0" value="$(var imu_topic)"/>
    <remap from="odometry/filtered" to="odometry/global"/>
  </node>
</launch>
