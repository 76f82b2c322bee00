<launch>
  <!-- Replay a ROS 2 bag on simulated time, with the cache off. -->
  <arg name="bag" description="The bag"/>
  <arg name="namespace" default="" description="Namespace of the node"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file"/>
  <arg name="rate" default="1.0" description="Multiple of real time"/>
  <arg name="loop" default="false" description="Start over at the end"/>

  <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="true"/>
    <param name="cache.enabled" value="false"/>
  </node>
  <!-- The delay lets the node find the player's topics before the first message. -->
  <executable unless="$(var loop)" cmd="ros2 bag play $(var bag) --clock 100 --delay 3 --rate $(var rate)" output="screen"/>
  <executable if="$(var loop)" cmd="ros2 bag play $(var bag) --clock 100 --delay 3 --rate $(var rate) --loop" output="screen"/>
</launch>
