<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="nfkb" name="NF-kB signalling" timeUnits="second">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>After Lipniacki et al. 2004, with the stimulus always on, and with the parameter values of Portela and Banga (CUQDyn1_Plus). They set p7, p13 and p28 to 1e-4 where the original has no basal transcription, which removes the oscillation. The ratio of cytoplasmic to nuclear volume, p22, is estimated, so each transport is a pair of reactions.</p>
      </body>
    </notes>
    <listOfCompartments>
      <compartment id="volume" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="y1" name="neutral IKK" compartment="volume" initialConcentration="0.2" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y2" name="active IKK" compartment="volume" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y3" name="inactive IKK" compartment="volume" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y4" name="IKKa:IkBa" compartment="volume" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y5" name="IKKa:IkBa:NF-kB" compartment="volume" initialConcentration="0" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y6" name="cytoplasmic NF-kB" compartment="volume" initialConcentration="0.0003155" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y7" name="nuclear NF-kB" compartment="volume" initialConcentration="0.0022958" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y8" name="A20" compartment="volume" initialConcentration="0.00478285" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y9" name="A20 mRNA" compartment="volume" initialConcentration="2.8697e-06" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y10" name="cytoplasmic IkBa" compartment="volume" initialConcentration="0.00250663" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y11" name="nuclear IkBa" compartment="volume" initialConcentration="0.00343573" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y12" name="IkBa mRNA" compartment="volume" initialConcentration="2.86971e-06" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y13" name="cytoplasmic IkBa:NF-kB" compartment="volume" initialConcentration="0.06" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y14" name="nuclear IkBa:NF-kB" compartment="volume" initialConcentration="7.888e-05" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="y15" name="control-gene mRNA" compartment="volume" initialConcentration="2.86971e-06" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="p1" value="0.5" constant="true"/>
      <parameter id="p2" value="0.2" constant="true"/>
      <parameter id="p3" value="0.1" constant="true"/>
      <parameter id="p4" value="1" constant="true"/>
      <parameter id="p5" value="0.1" constant="true"/>
      <parameter id="p6" value="5e-07" constant="true"/>
      <parameter id="p7" value="0.0001" constant="true"/>
      <parameter id="p8" value="0.0004" constant="true"/>
      <parameter id="p9" value="0.5" constant="true"/>
      <parameter id="p10" value="0.0001" constant="true"/>
      <parameter id="p11" value="2e-05" constant="true"/>
      <parameter id="p12" value="5e-07" constant="true"/>
      <parameter id="p13" value="0.0001" constant="true"/>
      <parameter id="p14" value="0.0004" constant="true"/>
      <parameter id="p15" value="0.5" constant="true"/>
      <parameter id="p16" value="0.0003" constant="true"/>
      <parameter id="p17" value="0.0025" constant="true"/>
      <parameter id="p18" value="0.1" constant="true"/>
      <parameter id="p19" value="0.0015" constant="true"/>
      <parameter id="p20" value="2.5e-05" constant="true"/>
      <parameter id="p21" value="0.000125" constant="true"/>
      <parameter id="p22" value="5" constant="true"/>
      <parameter id="p23" value="0.0025" constant="true"/>
      <parameter id="p24" value="0.01" constant="true"/>
      <parameter id="p25" value="0.001" constant="true"/>
      <parameter id="p26" value="0.0005" constant="true"/>
      <parameter id="p27" value="5e-07" constant="true"/>
      <parameter id="p28" value="0.0001" constant="true"/>
      <parameter id="p29" value="0.0004" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="IKK_synthesis" reversible="false">
        <listOfProducts>
          <speciesReference species="y1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p20 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_activation" reversible="false">
        <listOfReactants>
          <speciesReference species="y1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p17 </ci>
              <ci> y1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="neutral_IKK_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p21 </ci>
              <ci> y1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="active_IKK_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p21 </ci>
              <ci> y2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inactive_IKK_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p21 </ci>
              <ci> y3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_inactivation" reversible="false">
        <listOfReactants>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p19 </ci>
              <ci> y2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_inactivation_by_A20" reversible="false">
        <listOfReactants>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y8"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p18 </ci>
              <ci> y8 </ci>
              <ci> y2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_binds_IkBa" reversible="false">
        <listOfReactants>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y4" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p2 </ci>
              <ci> y2 </ci>
              <ci> y10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_degrades_IkBa" reversible="false">
        <listOfReactants>
          <speciesReference species="y4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p3 </ci>
              <ci> y4 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_binds_complex" reversible="false">
        <listOfReactants>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
          <speciesReference species="y13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y5" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p4 </ci>
              <ci> y2 </ci>
              <ci> y13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IKK_releases_NFkB" reversible="false">
        <listOfReactants>
          <speciesReference species="y5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2" stoichiometry="1" constant="true"/>
          <speciesReference species="y6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p5 </ci>
              <ci> y5 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="cytoplasmic_binding" reversible="false">
        <listOfReactants>
          <speciesReference species="y6" stoichiometry="1" constant="true"/>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y13" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p1 </ci>
              <ci> y6 </ci>
              <ci> y10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="nuclear_binding" reversible="false">
        <listOfReactants>
          <speciesReference species="y7" stoichiometry="1" constant="true"/>
          <speciesReference species="y11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y14" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p1 </ci>
              <ci> y7 </ci>
              <ci> y11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bound_IkBa_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y13" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p11 </ci>
              <ci> y13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="NFkB_leaves_cytoplasm" reversible="false">
        <listOfReactants>
          <speciesReference species="y6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p23 </ci>
              <ci> y6 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="NFkB_enters_nucleus" reversible="false">
        <listOfProducts>
          <speciesReference species="y7" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y6"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p22 </ci>
              <ci> p23 </ci>
              <ci> y6 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_leaves_cytoplasm" reversible="false">
        <listOfReactants>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p25 </ci>
              <ci> y10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_enters_nucleus" reversible="false">
        <listOfProducts>
          <speciesReference species="y11" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y10"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p22 </ci>
              <ci> p25 </ci>
              <ci> y10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_leaves_nucleus" reversible="false">
        <listOfReactants>
          <speciesReference species="y11" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p22 </ci>
              <ci> p26 </ci>
              <ci> y11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_enters_cytoplasm" reversible="false">
        <listOfProducts>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y11"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p26 </ci>
              <ci> y11 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="complex_leaves_nucleus" reversible="false">
        <listOfReactants>
          <speciesReference species="y14" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p22 </ci>
              <ci> p24 </ci>
              <ci> y14 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="complex_enters_cytoplasm" reversible="false">
        <listOfProducts>
          <speciesReference species="y13" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y14"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p24 </ci>
              <ci> y14 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="A20_basal_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p13 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="A20_induced_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y7"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p12 </ci>
              <ci> y7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="A20_mRNA_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p14 </ci>
              <ci> y9 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="A20_translation" reversible="false">
        <listOfProducts>
          <speciesReference species="y8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y9"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p15 </ci>
              <ci> y9 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="A20_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p16 </ci>
              <ci> y8 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_basal_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y12" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_induced_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y12" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y7"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p6 </ci>
              <ci> y7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_mRNA_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y12" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p8 </ci>
              <ci> y12 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="IkBa_translation" reversible="false">
        <listOfProducts>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y12"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p9 </ci>
              <ci> y12 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="free_IkBa_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y10" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p10 </ci>
              <ci> y10 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="control_basal_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y15" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p28 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="control_induced_transcription" reversible="false">
        <listOfProducts>
          <speciesReference species="y15" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y7"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p27 </ci>
              <ci> y7 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="control_mRNA_decay" reversible="false">
        <listOfReactants>
          <speciesReference species="y15" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> volume </ci>
              <ci> p29 </ci>
              <ci> y15 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
