<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"
  xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#"
  xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#">
<md:FullModel rdf:about="urn:uuid:ssh">
  <md:Model.profile>http://entsoe.eu/CIM/SteadyStateHypothesis/1/1</md:Model.profile>
</md:FullModel>
<cim:ExternalNetworkInjection rdf:about="#_grid">
  <cim:ExternalNetworkInjection.p>0</cim:ExternalNetworkInjection.p>
  <cim:ExternalNetworkInjection.q>0</cim:ExternalNetworkInjection.q>
  <cim:ExternalNetworkInjection.referencePriority>1</cim:ExternalNetworkInjection.referencePriority>
  <cim:RegulatingCondEq.controlEnabled>true</cim:RegulatingCondEq.controlEnabled>
</cim:ExternalNetworkInjection>
<cim:RegulatingControl rdf:about="#_control">
  <cim:RegulatingControl.enabled>true</cim:RegulatingControl.enabled>
  <cim:RegulatingControl.targetValue>20</cim:RegulatingControl.targetValue>
</cim:RegulatingControl>
<cim:EnergyConsumer rdf:about="#_load">
  <cim:EnergyConsumer.p>2</cim:EnergyConsumer.p>
  <cim:EnergyConsumer.q>0.5</cim:EnergyConsumer.q>
</cim:EnergyConsumer>
<cim:Terminal rdf:about="#_t1">
  <cim:ACDCTerminal.connected>true</cim:ACDCTerminal.connected>
</cim:Terminal>
<cim:Terminal rdf:about="#_t2">
  <cim:ACDCTerminal.connected>true</cim:ACDCTerminal.connected>
</cim:Terminal>
<cim:Terminal rdf:about="#_t3">
  <cim:ACDCTerminal.connected>true</cim:ACDCTerminal.connected>
</cim:Terminal>
<cim:Terminal rdf:about="#_t4">
  <cim:ACDCTerminal.connected>true</cim:ACDCTerminal.connected>
</cim:Terminal>
</rdf:RDF>
