<launch>
  <!-- Replay a ROS 2 bag on simulated time, with the cache off. -->
  <arg name="bag" description="The bag"/>
  <arg name="namespace" default="" description="Namespace of the node"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file"/>
  <arg name="rate" default="1.0" description="Multiple of real time"/>
  <arg name="loop" default="false" description="Start over at the end"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <include file="$(dirname)/end_on_failure.launch.py"/>
    <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="true"/>
      <param name="cache.enabled" value="false"/>
    </node>
    <let name="node" value="$(eval &quot;('$(var ros_namespace /)' * ('$(var namespace)'[:1] != '/') + '/$(var namespace)/lqlc').replace('//', '/').replace('//', '/')&quot;)"/>
    <!-- An argument cannot be empty, so a harmless one stands in. -->
    <let name="loop_flag" value="--disable-keyboard-controls"/>
    <let name="loop_flag" value="--loop" if="$(var loop)"/>
    <!-- The delay lets the node find the player's topics before the first message. What an earlier
         run of the node left in the bag moves to /recorded. -->
    <executable output="screen" cmd="ros2 bag play $(var bag) $(var loop_flag) --clock 100 --delay 3 --rate $(var rate) --remap
      /diagnostics:=/recorded/diagnostics
      $(var node)/fix:=/recorded$(var node)/fix
      $(var node)/pose_with_covariance:=/recorded$(var node)/pose_with_covariance
      $(var node)/velocity:=/recorded$(var node)/velocity
      $(var node)/time_reference:=/recorded$(var node)/time_reference
      $(var node)/epoch:=/recorded$(var node)/epoch
      $(var node)/filtered/fix:=/recorded$(var node)/filtered/fix
      $(var node)/filtered/odometry:=/recorded$(var node)/filtered/odometry
      $(var node)/vehicle/odometry:=/recorded$(var node)/vehicle/odometry
      $(var node)/heading:=/recorded$(var node)/heading
      $(var node)/path:=/recorded$(var node)/path
      $(var node)/markers:=/recorded$(var node)/markers
      $(var node)/gga:=/recorded$(var node)/gga
      $(var node)/datum:=/recorded$(var node)/datum"/>
  </group>
</launch>
