<launch>
  <!-- The node alone. It finds a running driver by its message types. -->
  <arg name="namespace" default="" description="Namespace of the node"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file"/>
  <arg name="use_sim_time" default="false" description="Follow /clock"/>

  <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
    <param from="$(var params_file)"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
