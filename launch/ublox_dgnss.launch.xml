<launch>
  <!-- ublox_dgnss (0.7.3 or later) with RAWX and SFRBX on, which its own launch files leave off. -->
  <arg name="namespace" default="" description="Namespace of both nodes"/>
  <arg name="params_file" default="$(find-pkg-share lqlc_ros)/config/default.yaml" description="Parameter file of lqlc"/>
  <arg name="driver_params_file" default="$(find-pkg-share lqlc_ros)/config/ublox_dgnss.yaml" description="Parameter file of the driver"/>

  <group>
    <!-- A parent that has pushed its `namespace` argument hands that argument down too. -->
    <let name="namespace" value="" if="$(eval &quot;'$(var ros_namespace /)'.endswith('/' + '$(var namespace)'.strip('/'))&quot;)"/>
    <node pkg="ublox_dgnss_node" exec="ublox_dgnss_node" name="ublox_dgnss" namespace="$(var namespace)" output="screen">
      <param from="$(var driver_params_file)"/>
    </node>
    <node pkg="lqlc_ros" exec="lqlc_node" name="lqlc" namespace="$(var namespace)" output="screen">
      <param from="$(var params_file)"/>
      <param name="input.topic" value="ubx_rxm_rawx"/>
    </node>
  </group>
</launch>
