<launch>
  <!-- The node alone. It finds a running driver by its message types. -->
  <arg name="namespace" default="" description="Namespace of the node"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file"/>
  <arg name="use_sim_time" default="" description="true to follow /clock; if empty, as the parameters say"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <!-- Unless the argument is given, the parameter file or a parent decides. -->
    <let name="clock_is_given" value="$(eval &quot;'$(var use_sim_time)' != ''&quot;)"/>
    <node if="$(var clock_is_given)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="use_sim_time" value="$(var use_sim_time)"/>
    </node>
    <node unless="$(var clock_is_given)" pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
    </node>
  </group>
</launch>
