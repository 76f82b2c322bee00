<launch>
  <!-- Replay a UBX log. The cache is off, so the fixes are those of `lqlc solve`. -->
  <arg name="file" description="The UBX log"/>
  <arg name="namespace" default="" description="Namespace of both nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="rate" default="1.0" description="Multiple of real time"/>
  <arg name="loop" default="false" description="Start over at the end"/>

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
</launch>
