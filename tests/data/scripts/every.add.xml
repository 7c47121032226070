<!-- One object of each of TraCI's domains, for random_commands.py. -->
<additional>
    <vType id="slow" maxSpeed="15"/>
    <vType id="lorry" vClass="truck"/>
    <vTypeDistribution id="mixed" vTypes="slow lorry"/>
    <route id="through" edges="up acc down"/>
    <route id="joining" edges="ramp nose acc down"/>
    <inductionLoop id="d0" lane="down_0" pos="50" period="20" file="loops.xml"/>
    <laneAreaDetector id="area" lane="ramp_0" pos="100" length="150" period="20" file="areas.xml"/>
    <entryExitDetector id="merge" period="20" file="merge.xml" openEntry="true">
        <detEntry lane="up_0" pos="700"/>
        <detExit lane="down_0" pos="20"/>
    </entryExitDetector>
    <busStop id="stop" lane="down_0" startPos="100" endPos="130"/>
    <parkingArea id="parking" lane="up_0" startPos="300" endPos="340" roadsideCapacity="3"/>
    <chargingStation id="charger" lane="up_0" startPos="400" endPos="420" power="1000"/>
    <calibrator id="calibrator" edge="down" pos="200">
        <flow begin="500" end="600" vehsPerHour="100" route="through"/>
    </calibrator>
    <rerouter id="rerouter" edges="up"/>
    <routeProbe id="probe" edge="acc" period="30" file="NUL"/>
    <variableSpeedSign id="sign" lanes="down_1"><step time="40" speed="20"/></variableSpeedSign>
    <edgeData id="edges" period="60" file="edges.xml"/>
    <poi id="poi" x="500" y="100"/>
    <poly id="polygon" shape="0,0 50,0 50,50"/>
    <personFlow id="walker" begin="0" end="200" period="20"><walk edges="nose"/></personFlow>
</additional>
