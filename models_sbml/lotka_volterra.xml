<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="lotka_volterra" name="Lotka-Volterra predator and prey">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>A benchmark of Portela and Banga (CUQDyn1_Plus).</p>
      </body>
    </notes>
    <listOfCompartments>
      <compartment id="volume" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="prey" name="prey" compartment="volume" initialConcentration="10" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="predator" name="predator" compartment="volume" initialConcentration="5" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="alpha" value="0.5" constant="true"/>
      <parameter id="beta" value="0.02" constant="true"/>
      <parameter id="gamma" value="0.5" constant="true"/>
      <parameter id="delta" value="0.02" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="prey_birth" reversible="false">
        <listOfReactants>
          <speciesReference species="prey" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="prey" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> alpha </ci>
              <ci> prey </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predation" reversible="false">
        <listOfReactants>
          <speciesReference species="prey" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfModifiers>
          <modifierSpeciesReference species="predator"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> beta </ci>
              <ci> prey </ci>
              <ci> predator </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predator_birth" reversible="false">
        <listOfReactants>
          <speciesReference species="predator" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="predator" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="prey"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> delta </ci>
              <ci> prey </ci>
              <ci> predator </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="predator_death" reversible="false">
        <listOfReactants>
          <speciesReference species="predator" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> gamma </ci>
              <ci> predator </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
