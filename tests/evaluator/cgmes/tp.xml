<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
  xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"
  xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:tp">
  <md:Model.profile>http://entsoe.eu/CIM/Topology/4/1</md:Model.profile>
</md:FullModel>
<cim:TopologicalNode rdf:ID="_a">
  <cim:IdentifiedObject.name>a</cim:IdentifiedObject.name>
  <cim:TopologicalNode.BaseVoltage rdf:resource="#_20kV"/>
  <cim:TopologicalNode.ConnectivityNodeContainer rdf:resource="#_level"/>
</cim:TopologicalNode>
<cim:TopologicalNode rdf:ID="_b">
  <cim:IdentifiedObject.name>b</cim:IdentifiedObject.name>
  <cim:TopologicalNode.BaseVoltage rdf:resource="#_20kV"/>
  <cim:TopologicalNode.ConnectivityNodeContainer rdf:resource="#_level"/>
</cim:TopologicalNode>
<cim:Terminal rdf:about="#_t1">
  <cim:Terminal.TopologicalNode rdf:resource="#_a"/>
</cim:Terminal>
<cim:Terminal rdf:about="#_t2">
  <cim:Terminal.TopologicalNode rdf:resource="#_a"/>
</cim:Terminal>
<cim:Terminal rdf:about="#_t3">
  <cim:Terminal.TopologicalNode rdf:resource="#_b"/>
</cim:Terminal>
<cim:Terminal rdf:about="#_t4">
  <cim:Terminal.TopologicalNode rdf:resource="#_b"/>
</cim:Terminal>
</rdf:RDF>
