<launch>
  <!-- Replay a UBX log. The cache is off, so the fixes are those of `lqlc solve`. -->
  <arg name="file" description="The UBX log"/>
  <arg name="namespace" default="" description="Namespace of both nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="rate" default="1.0" description="Multiple of real time"/>
  <arg name="loop" default="false" description="Start over at the end"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <include file="$(dirname)/end_on_failure.launch.py"/>
    <node pkg="lqlc_ros" exec="ubx_source" name="ubx_source" namespace="$(var namespace)" output="screen">
      <param name="file" value="$(var file)" type="str"/>
      <param name="rate" value="$(var rate)"/>
      <param name="loop" value="$(var loop)"/>
    </node>
    <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="input.topic" value="ubx_stream"/>
      <param name="cache.enabled" value="false"/>
    </node>
  </group>
</launch>
