{% for line, is_plain, score in lines %}{% if is_plain %}<extension name="holdcast-{{ line.extension }}">
  <condition field="destination_number" expression="^{{ line.extension }}$">
    <action application="answer"/>
    <action application="set" data="holdcast_queue={{ line.queue }}"/>
    <action application="set" data="holdcast_class={{ line.call_class }}"/>
    <action application="set" data="cc_base_score={{ score }}"/>
    <action application="execute_extension" data="holdcast-announce XML ${context}"/>
    <action application="callcenter" data="${holdcast_queue}"/>
  </condition>
</extension>
{% else %}<!-- This recipe cannot pass the queue and class of extension {{ line.extension }}. Rename them. -->
{% endif %}
{% endfor %}<extension name="holdcast-announce">
  <condition field="destination_number" expression="^holdcast-announce$"/>
  <!-- FreeSWITCH hangs up on a call that runs an application which is not loaded. -->
  <condition field="${module_exists(mod_lua)}" expression="^true$">
    <action application="lua" data="holdcast.lua"/>
    <anti-action application="log" data="WARNING Holdcast needs mod_lua."/>
  </condition>
</extension>
