<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level2/version4" level="2" version="4">
  <model>
    <listOfCompartments>
      <compartment id="cell" size="1"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="R" compartment="cell" initialConcentration="1"/>
      <species id="Ra" compartment="cell" initialConcentration="0"/>
      <species id="K" compartment="cell" initialConcentration="1"/>
      <species id="Kp" compartment="cell" initialConcentration="0"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k_on" value="1"/>
      <parameter id="k_off" value="1"/>
      <parameter id="k_act" value="1"/>
      <parameter id="k_deact" value="1"/>
      <parameter id="k_feedback" value="1"/>
      <parameter id="k_bypass" value="1"/>
      <parameter id="k_loss" value="1"/>
      <parameter id="ligand" value="0"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="binding" reversible="false">
        <listOfReactants>
          <speciesReference species="R"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Ra"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_on </ci>
              <ci> ligand </ci>
              <ci> R </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="release" reversible="false">
        <listOfReactants>
          <speciesReference species="Ra"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_off </ci>
              <ci> Ra </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="activation" reversible="false">
        <listOfReactants>
          <speciesReference species="K"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Kp"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Ra"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_act </ci>
              <ci> Ra </ci>
              <ci> K </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="deactivation" reversible="false">
        <listOfReactants>
          <speciesReference species="Kp"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="K"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_deact </ci>
              <ci> Kp </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="feedback" reversible="false">
        <listOfReactants>
          <speciesReference species="Ra"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="R"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="Kp"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_feedback </ci>
              <ci> Kp </ci>
              <ci> Ra </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bypass" reversible="false">
        <listOfReactants>
          <speciesReference species="K"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="Kp"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_bypass </ci>
              <ci> ligand </ci>
              <ci> K </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="loss" reversible="false">
        <listOfReactants>
          <speciesReference species="Ra"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> cell </ci>
              <ci> k_loss </ci>
              <ci> Ra </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
